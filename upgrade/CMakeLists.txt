aofkit_folder(upgrade USES aofdir PUBLIC_HEADERS export.h upgrade.h)
