#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include <aofkit/aofdir/server/commands.h>
#include <aofkit/core/error.h>
#include <aofkit/core/units.h>

namespace aofkit {

/// The scripts that a stream has carried, by the SHA-1 that `EVALSHA` names them with.
class ScriptCache {
 public:
  /// Past 16 MiB it starts again empty.
  void add(std::string_view body);
  /// Null if it is not known.
  [[nodiscard]] const std::string* find(std::string_view sha) const;

 private:
  std::map<std::string, std::string> bodies_;
  ByteCount size_ = 0;
};

/// The small words of a command that is too large to hold, gathered as its bytes pass.
class CommandOutline {
 public:
  void feed(std::string_view bytes);

  /// A word that was too large is empty here, and so are all after the first few.
  [[nodiscard]] std::vector<std::string_view> words() const;
  [[nodiscard]] bool has_word(std::size_t index) const;

 private:
  std::vector<std::optional<std::string>> words_;
  std::string line_;
  ByteCount left_ = 0;  // Of the word in progress, with its CRLF.
  bool keeps_word_ = false;
};

/// A command that no replay of the archive could carry out as the primary did. Only a new snapshot
/// can take the archive past it.
struct Unfaithful : Error {
  explicit Unfaithful(const std::string& cause)
      : Error(ErrorKind::failed, "the stream cannot be archived faithfully: " + cause,
              {.origin = Origin::source}) {}
};

/// Gives the commands whose words decide what becomes of them the form that they have in an AOF:
/// no relative expiry, no `EVALSHA`, and none of the orders that are meant for replicas.
class StreamRewriter {
 public:
  /// `word_count` is nothing while the command is still arriving.
  static bool is_concerned(const CommandFacts& command, std::optional<std::uint64_t> word_count);

  /// Takes the next bytes of such a command, in bounded memory, and appends to `out` what is ready.
  /// Returns whether it has ended a countdown at a time that rests on `now`.
  bool take(std::string_view bytes, bool ends_command, Instant now, std::string& out);

  /// For a stream that follows a snapshot from the middle of an import of slots.
  void note_import() { ++open_imports_; }
  /// Valkey passes an import's own `SELECT`s on among those of its clients, after which nothing
  /// says which database a command is for. Throws unless only database 0 is in play.
  void require_unmixed(Db db) const;

 private:
  bool rewrite_whole(std::string_view bytes, Instant now, std::string& out);
  void begin_large(std::string& out);
  bool end_large(Instant now, std::string& out);
  void learn_script(const CommandFacts& command, Words words);
  [[nodiscard]] const std::string& script_named(std::string_view sha) const;

  std::string held_;
  std::optional<CommandOutline> large_;
  std::vector<std::string_view> words_;
  ScriptCache scripts_;
  int open_imports_ = 0;
};

}  // namespace aofkit
