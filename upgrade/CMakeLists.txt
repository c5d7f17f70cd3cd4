aofkit_folder(upgrade USES aofdir repair PUBLIC_HEADERS export.h upgrade.h)
