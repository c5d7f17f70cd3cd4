aofkit_folder(manifest COMPONENT manifest USES core PUBLIC_HEADERS edits.h manifest.h names.h)
