#pragma once

#include <aofkit/aofdir/convert/conversion.h>
#include <aofkit/aofdir/io/buffered_writer.h>
#include <aofkit/aofdir/loader.h>
#include <aofkit/aofdir/server/commands.h>

namespace aofkit {

/// What `server` would skip or refuse in a command that the table has: the command, an option, or
/// a serialized value of a newer format.
std::optional<Novelty> novelty_in(const Command& command, const CommandFacts& facts,
                                  const ServerVersion& server);

/// Fits commands to another server, which would silently skip one with an option that it does not
/// know.
class Downgrader {
 public:
  /// `writer` is the server that wrote the commands. `losses` must outlive it.
  Downgrader(ServerVersion target, ServerVersion writer, Losses& losses)
      : target_(target), writer_(writer), losses_(losses) {}

  /// Writes the command as the target needs it, or notes the data that it would lose.
  void translate(const Command& command, const Sink& write);

 private:
  ServerVersion target_;
  ServerVersion writer_;
  Losses& losses_;
};

}  // namespace aofkit
