#pragma once

// When a part starts and ends, found without reading it through.

#include <aofkit/aofdir/view.h>

namespace aofkit {

struct Opening {
  bool has_commands = false;
  std::optional<UnixTime> stamp;  ///< The one before its first command.
};

/// Of the commands at the start of a file. An RDB counts as none.
Opening opening_of(const Part& part);

/// When a base was made, by its RDB header or its first stamp.
std::optional<UnixTime> creation_time(const Part& base);

/// The first stamp within `reach` of the start of a file of commands.
std::optional<UnixTime> first_stamp(const Part& part, ByteCount reach);

/// The latest stamp, mark or idle note within about `reach` of the end of a file.
std::optional<UnixTime> closing_time(const Part& part, bool with_marks, ByteCount reach = kGiB);

}  // namespace aofkit
