aofkit_folder(archive USES aofdir rewrite
              SUBFOLDERS timeline retention restore writer directory replica
              PUBLIC_HEADERS restore.h retention.h rewrite_archive.h timeline.h)
