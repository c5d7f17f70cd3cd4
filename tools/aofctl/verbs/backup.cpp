#include "tools/aofctl/verbs/backup.h"

#include "tools/aofctl/copy_out.h"

namespace aofkit::cli {

Verb backup_verb() {
  return {{"aofctl backup",
           "PATH DEST",
           "Take a consistent copy, even of a live directory",
           "It needs no pause, fork or connection. The copy ends on a committed command, is "
           "verified, and appears at DEST only when it is whole and durable. DEST must be new or "
           "empty, and becomes a dir that a server can start on.",
           for_writing({}),
           {"aofctl backup /var/lib/redis /backup/redis-2026-12-21"}},
          [](const Invocation& run) { return copy_out(run, Newest{}); }};
}

}  // namespace aofkit::cli
