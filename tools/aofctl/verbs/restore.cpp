#include "tools/aofctl/verbs/restore.h"

#include <aofkit/core/text.h>

#include "tools/aofctl/copy_out.h"

namespace aofkit::cli {
namespace {

RestoreTarget restore_target_from(const Arguments& arguments) {
  arguments.require_at_most_one_of({"to", "before", "before-last"});
  if (const auto time = arguments.time("to", wall_clock().now())) return AtTime{*time};
  if (const auto command = arguments.text("before-last")) return BeforeLast{*command};
  const auto position = arguments.text("before");
  if (!position) return Newest{};
  const std::size_t colon = position->rfind(':');
  const auto offset = parse_number<ByteCount>(position->substr(colon + 1));
  if (colon == std::string::npos || !offset) {
    arguments.reject("--before takes FILE:OFFSET, as aofctl cat prints it");
  }
  return BeforePosition{Path{position->substr(0, colon)}.filename().string(), Offset{*offset}};
}

int run_restore(const Invocation& run) { return copy_out(run, restore_target_from(run.arguments)); }

}  // namespace

Verb restore_verb() {
  return {{"aofctl restore",
           "PATH DEST",
           "Make a new directory with the data as of some moment",
           "PATH is an archive, a backup, a live directory, or one with history; it is never "
           "changed. DEST must be new or empty. With no target it is the newest state. A cut never "
           "falls inside a transaction. Keys whose expiry has since passed expire on start.\n"
           "TIME is RFC 3339, Unix seconds, local '2026-12-21 14:30:00' or '10m ago'. aofctl "
           "inspect shows what can be restored.",
           for_writing({{"to", "TIME", "Keep every command stamped at or before this time"},
                        {"before", "FILE:OFFSET",
                         "Stop before this command, as aofctl cat --history prints it"},
                        {"before-last", "COMMAND",
                         "Stop before the last command of this name, such as FLUSHALL"}}),
           {"aofctl restore /backup/redis /var/lib/redis-new --to '10m ago'",
            "aofctl restore /backup/redis /var/lib/redis-new --before-last FLUSHALL"}},
          run_restore};
}

}  // namespace aofkit::cli
