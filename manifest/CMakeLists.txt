aofkit_folder(manifest USES core PUBLIC_HEADERS edits.h manifest.h names.h)
