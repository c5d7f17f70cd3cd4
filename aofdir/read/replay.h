#pragma once

#include <aofkit/aofdir/loader.h>
#include <aofkit/aofdir/scan/soundness.h>
#include <aofkit/aofdir/server/commands.h>

namespace aofkit {

/// Where a replay of one file stands.
struct ReplayCursor {
  Offset offset;
  Db db;
  std::optional<UnixTime> time;
};

struct Search;

Command command_of(const Part& part, const File& file, const Record& record, Db db,
                   std::optional<UnixTime> time);
/// A command is logged under the name that `rename-command` gives it. This is its own.
std::string_view own_name_of(const Part* part, std::string_view logged_name);
/// What the table says of the command that it really is.
const CommandFacts* facts_of(const Command& command);

/// For a part that no longer holds what a scan found in it.
[[noreturn]] void throw_changed(const Part& part, Offset at);

/// Hands over the commands from the cursor up to `end`, which a scan has shown to be committed.
void replay(const Part& part, const File& file, ReplayCursor& cursor, Offset end,
            const OnCommand& on_command, const Progress& progress = {});

/// Hands over the commands of each range, in order.
void replay_ranges(std::span<const PartRange> ranges, const OnCommand& on_command,
                   const Progress& progress);

/// For joining files, or some of their commands, into one stream. Each file starts in database 0.
class DatabaseCarrier {
 public:
  /// The `SELECT` that the stream needs before this command; mostly empty.
  std::string select_before(const Command& command);

 private:
  Db db_;
};

/// `load` for any one generation. `last` is left at the end of what was handed over.
LoadResult replay_parts(const std::vector<Part>& parts, const Location& location,
                        const LoadOptions& options, ReplayCursor& last,
                        const Search* wanted = nullptr);

}  // namespace aofkit
