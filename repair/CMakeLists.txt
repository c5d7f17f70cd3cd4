aofkit_folder(repair USES aofdir PUBLIC_HEADERS check.h repair.h)
