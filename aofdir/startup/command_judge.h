#pragma once

#include <atomic>

#include <aofkit/aofdir/codec/command_watch.h>
#include <aofkit/aofdir/loader.h>
#include <aofkit/aofdir/server/commands.h>
#include <aofkit/aofdir/startup/known_settings.h>

namespace aofkit {

/// Why a server would not carry out a command.
struct Objection {
  enum class Kind { renamed, beyond_databases, unknown, too_new, word_count, module };
  Kind kind = Kind::unknown;
  std::string what;        ///< Such as "SET with IFEQ".
  std::string takers;      ///< The servers that would, or the number of databases that they need.
  bool stops_load = true;  ///< Otherwise the server skips it, and starts.
};

/// Holds commands against a target server, and the names that a redis.conf has taken away. With
/// `counts_words`, or a target, it also holds each against the number of words that it takes.
class CommandJudge {
 public:
  CommandJudge(std::optional<ServerVersion> target, KnownSettings settings,
               bool counts_words = false)
      : target_(target), settings_(std::move(settings)), counts_words_(counts_words || target) {}

  [[nodiscard]] std::optional<Objection> objection_to(const Command& command) const;

  /// For the scan of one file. It sets `has_suspect` if `objection_to` may find anything there, and
  /// is empty if there is nothing to judge by. All three must outlive it.
  [[nodiscard]] MakeWatch watch(const Part& part, std::atomic<bool>& has_suspect) const;

 private:
  class Watch;

  [[nodiscard]] std::optional<Objection> objection_to_count(const Command& command,
                                                            const CommandFacts* facts) const;
  [[nodiscard]] bool is_nobodys(std::string_view name) const;
  [[nodiscard]] bool refuses_extra_words() const;

  std::optional<ServerVersion> target_;
  KnownSettings settings_;
  bool counts_words_;
};

/// Whether that server comes with the module that has this type or command.
bool ships_with(const ServerVersion& server, std::string_view name);
/// The same for a module that is part of the program, and so needs no `loadmodule`.
bool is_built_into(const ServerVersion& server, std::string_view name);

}  // namespace aofkit
