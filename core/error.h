#pragma once

#include <optional>
#include <stdexcept>
#include <string>
#include <system_error>

#include <aofkit/core/units.h>

namespace aofkit {

/// Why an operation did not happen. The values are the programs' exit codes.
enum class ErrorKind {
  mendable = 1,  ///< Damage that a plain repair mends.
  usage = 2,     ///< The request makes no sense or is ambiguous.
  damaged = 3,   ///< Damage that needs a decision, a backup or another server.
  refused = 4,   ///< Not allowed now, and nothing changed.
  failed = 5,    ///< Could not be done: no AOF, an I/O error, a server out of reach.
};

/// Which side of a copy is at fault, where there are two.
enum class Origin { unstated, source, archive, store };

struct ErrorContext {
  Path file;
  std::optional<Offset> offset;
  std::optional<std::size_t> line;
  std::string advice;      ///< What to do or run next.
  std::error_code system;  ///< Set when a system call failed.
  Origin origin = Origin::unstated;
};

/// The one exception that the library throws. Its texts are safe to print: bytes that came from a
/// file are escaped. `what()` gives the file, the place and the cause.
class Error : public std::runtime_error {
 public:
  Error(ErrorKind kind, std::string cause, ErrorContext context = {});

  /// A failed system call: "cannot <action>: <reason>".
  static Error from_errno(int number, std::string_view action, const Path& file);

  [[nodiscard]] ErrorKind kind() const { return kind_; }
  [[nodiscard]] const std::string& cause() const { return cause_; }
  [[nodiscard]] const ErrorContext& context() const { return context_; }
  /// Does nothing if the origin has been stated, since whoever was nearer knew better.
  void attribute_to(Origin origin) {
    if (context_.origin == Origin::unstated) context_.origin = origin;
  }

 private:
  ErrorKind kind_;
  std::string cause_;
  ErrorContext context_;
};

}  // namespace aofkit
