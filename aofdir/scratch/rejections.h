#pragma once

// The commands that a scratch server did not carry out. It goes on without them, and only its log
// and its counters tell.

#include <set>

#include <aofkit/aofdir/scan/soundness.h>
#include <aofkit/aofdir/scratch/scratch_copy.h>
#include <aofkit/aofdir/scratch/scratch_program.h>
#include <aofkit/aofdir/scratch/scratch_server.h>

namespace aofkit {

struct Rejections {
  std::uint64_t count = 0;
  /// Which commands, how many of each, and what server would take them.
  std::string description;
  Since takers;  ///< The servers that know all of them, if the table of commands explains any.

  bool is_unfit = false;  ///< The server does not know some of them at all.

  [[noreturn]] void raise() const;
};

/// What one or more scratch servers did not carry out.
struct Refusals {
  std::uint64_t failed = 0;  ///< By their own count.
  std::map<std::string, ScratchLog::Refusal> by_name;
  std::set<std::string> unknown;  ///< Names in lower case, which were left out.
  bool has_short_commands = false;
  std::optional<UnknownCommand> stop;  ///< If the load was given up at an unknown command.

  [[nodiscard]] bool empty() const {
    return failed == 0 && by_name.empty() && unknown.empty() && !has_short_commands;
  }
  void add(const Refusals& more);
};

/// Those that a server which has loaded can tell of.
Refusals refusals_of(ScratchServer& server);

/// Finds the commands in `ranges` that were refused. Throws the `stop`, if they do not explain it.
Rejections rejections_of(const Refusals& refusals, const ScratchProgram& program,
                         const std::vector<PartRange>& ranges, const Progress& progress);

}  // namespace aofkit
