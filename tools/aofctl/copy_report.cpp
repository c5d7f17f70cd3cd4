#include "tools/aofctl/copy_report.h"

#include <aofkit/aofdir/locate/remedy.h>

#include "tools/aofctl/point_options.h"

namespace aofkit::cli {

Json copy_to_json(const CopyResult& result, std::optional<UnixTime> to) {
  return {{"dir", json_of(result.dir)},
          {"bytes", result.bytes},
          {"commands", result.commands},
          {"to", json_of(to)},
          {"last_command_time", json_of(result.last_time)},
          {"chosen", chosen_to_json(result.chosen)}};
}

void report_copy(const Invocation& run, const CopyResult& result, const Names& names,
                 std::optional<UnixTime> to) {
  run.console.report(result.plan, run.dry_run(), "", copy_to_json(result, to));
  if (run.dry_run() || run.console.is_json()) return;
  if (result.last_time && result.commands > 0) {
    run.console.line("the last command is from " + format_time(*result.last_time));
  }
  run.console.line(fmt::format(
      "to use it: redis-server YOUR-REDIS.CONF --dir {} --appendonly {}{}{}",
      shell_word(result.dir.string()),
      result.snapshot ? "no --dbfilename " + shell_word(*result.snapshot) : "yes",
      result.highest_db < Db{16} ? "" : fmt::format(" --databases {}", result.highest_db + 1),
      name_flags(names)));
}

}  // namespace aofkit::cli
