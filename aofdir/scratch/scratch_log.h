#pragma once

// Reading a scratch server's log, which is all that it says of a load that went wrong.

#include <functional>
#include <map>

#include <aofkit/aofdir/server/child_process.h>
#include <aofkit/core/error.h>

namespace aofkit {

/// The files may well be sound, and this server is too old for them or lacks a module.
struct UnfitScratchServer : Error {
  explicit UnfitScratchServer(const Error& error) : Error(error) {}
};

inline constexpr std::string_view kBeforeKeyName = "; that key is ";

/// A scratch server's failure without the server's own words, which may quote a key or a value.
std::string without_quotations(const std::string& failure);
/// The same for just its error replies, of which the first word stays.
std::string without_error_replies(const std::string& failure);

/// The server met a command that it does not know, and stopped loading there.
struct UnknownCommand : Error {
  UnknownCommand(const Error& error, std::string its_name)
      : Error(error), name(std::move(its_name)) {}

  std::string name;
};

struct OutOfScratchMemory : Error {
  OutOfScratchMemory(const Error& error, ByteCount size) : Error(error), asked_for(size) {}

  ByteCount asked_for;  ///< In the one request that failed; 0 if the server does not say.
};

enum class ScratchWork { loading, saving };

class ScratchLog {
 public:
  explicit ScratchLog(Path path) : path_(std::move(path)) {}

  /// The first line that holds `text`, without its time and escaped; or empty.
  [[nodiscard]] std::string line_with(std::string_view piece) const;

  /// The commands that failed while they were loaded.
  struct Refusal {
    std::uint64_t count = 0;
    std::string first_error;  ///< Escaped.
  };
  [[nodiscard]] std::map<std::string, Refusal> refusals() const;

  /// Throws the Error that names why the work failed. `ending` is nothing if the server still runs.
  [[noreturn]] void throw_cause(ScratchWork work, std::optional<ProcessEnding> ending) const;

  /// Throws `OutOfScratchMemory` if the server was refused some. It reads only what is new.
  void require_enough_memory() const;

  /// Its last two complaints.
  [[nodiscard]] std::string last_words() const;

 private:
  void for_each_line(const std::function<bool(std::string_view line)>& goes_on) const;

  Path path_;
  mutable Offset free_of_signs_;  // Of a lack of memory, up to here.
};

}  // namespace aofkit
