#pragma once

#include <set>

#include <aofkit/aofdir/loader.h>
#include <aofkit/aofdir/server/commands.h>

namespace aofkit {

/// Fits the commands that a rewrite writes to another server, which would silently skip one with
/// an option that it does not know.
class Downgrader {
 public:
  using Write = std::function<void(std::string_view)>;

  /// `writer` is the server that wrote the commands.
  Downgrader(ServerVersion target, ServerVersion writer) : target_(target), writer_(writer) {}

  /// Writes the command as the target needs it, or notes the data that it would lose.
  void translate(const Command& command, const Write& write);

  /// Notes a function library as lost, unless the target can run it. Returns whether it can.
  bool admit_library(std::string_view source);

  /// Throws a `refused` Error that names the keys and functions, if any would be lost.
  void require_no_loss() const;

  /// The kinds of bookkeeping that were left out.
  [[nodiscard]] const std::set<std::string>& dropped() const { return dropped_; }

 private:
  bool translate_known(const CommandFacts& facts, const Command& command, const Write& write);
  void write_without_counters(const CommandFacts& facts, const Command& command,
                              const Write& write);
  void lose(std::string what);

  ServerVersion target_;
  ServerVersion writer_;
  std::set<std::string> dropped_;
  std::set<std::string> lost_;
  bool lost_more_ = false;
};

}  // namespace aofkit
