aofkit_folder(archive USES aofdir rewrite PUBLIC_HEADERS restore.h retention.h rewrite_archive.h timeline.h)
