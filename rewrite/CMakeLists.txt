aofkit_folder(rewrite USES aofdir repair PUBLIC_HEADERS backoff.h compaction.h gc.h rewrite.h trigger.h)
