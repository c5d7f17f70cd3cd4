#include "tools/aofctl/copy_out.h"

#include <aofkit/aofdir/locate/remedy.h>

namespace aofkit::cli {

int copy_out(const Invocation& run, const RestoreTarget& target) {
  const Location source = run.location();
  const CopyResult result =
      restore(run.files, source, run.arguments.operands()[1], target,
              {.dry_run = run.dry_run(), .progress = run.console.progress("copying")});
  const auto* const at_time = std::get_if<AtTime>(&target);
  run.console.report(result.plan, run.dry_run(), "",
                     {{"dir", json_of(result.dir)},
                      {"bytes", result.bytes},
                      {"commands", result.commands},
                      {"to", at_time != nullptr ? json_of(at_time->time) : Json()},
                      {"last_command_time", json_of(result.last_time)}});
  if (run.dry_run() || run.console.is_json()) return 0;
  if (result.last_time) {
    run.console.line("the last command is from " + format_time(*result.last_time));
  }
  run.console.line(fmt::format(
      "to use it: redis-server YOUR-REDIS.CONF --dir {} --appendonly {}{}{}",
      shell_word(result.dir.string()),
      result.snapshot ? "no --dbfilename " + shell_word(*result.snapshot) : "yes",
      result.highest_db < Db{16} ? "" : fmt::format(" --databases {}", result.highest_db + 1),
      name_flags(own_names_of(source))));
  return 0;
}

}  // namespace aofkit::cli
