#pragma once

// The scratch server's own copy of the parts.

#include <set>

#include <aofkit/aofdir/read/replay.h>
#include <aofkit/aofdir/server/commands.h>

namespace aofkit {

/// What in the parts a scratch server must be set up for.
struct LoadNeeds {
  bool cluster_mode = false;
  bool persists_fields = false;
  bool consults_fields = false;  ///< A command's result rests on a hash field being there.
  int open_imports = 0;          ///< Of slots, at the end of the parts.
  bool expires_fields = false;
  bool has_short_commands = false;

  void note(const Command& command, const CommandFacts& facts);
};

LoadNeeds needs_of_base(const std::vector<PartRange>& ranges);
LoadNeeds needs_of(const std::vector<PartRange>& ranges, const Progress& progress);

/// Changes to the copy, so that the server replays it as the commands first ran.
struct CopyPatches {
  /// Each `HPERSIST` first moves its fields' deadlines far ahead, since it passes over a field
  /// whose deadline has gone by.
  bool revives_persisted_fields = false;
  /// An incr of its own first tells the server to take no field for expired.
  bool ignores_deadlines = false;
  std::set<std::string> left_out;  ///< Names of commands, in lower case.
  bool leaves_out_short_commands = false;
  /// The parts are whole files of our own, so that a link will do where nothing is changed.
  bool may_link = false;
};

/// Writes the parts and their manifest at `to`. The names stay, so that the server's complaints
/// name the user's files.
void copy_for_scratch(const std::vector<PartRange>& ranges, const CopyPatches& patches,
                      const Location& to, const Progress& progress);

}  // namespace aofkit
