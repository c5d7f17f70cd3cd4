aofkit_folder(archive USES aofdir rewrite PUBLIC_HEADERS restore.h retention.h timeline.h)
