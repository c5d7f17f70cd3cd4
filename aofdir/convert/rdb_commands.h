#pragma once

#include <aofkit/aofdir/io/buffered_writer.h>
#include <aofkit/aofdir/view.h>

namespace aofkit {

/// Writes the commands that build the data of the RDB that starts `part`, in the forms of Redis
/// 7.4. False, with the output of no use, if only a server can do that for some value.
bool write_rdb_as_commands(const Part& part, const Sink& sink, const Progress& progress = {});

}  // namespace aofkit
