aofkit_folder(io USES core PUBLIC_HEADERS clock.h file_system.h)
