#pragma once

#include <functional>
#include <memory>
#include <string_view>

namespace aofkit {

struct Record;

/// Looks at each command as a scan passes it, which costs far less than a second reading. It may
/// also be shown bytes that only look like a command.
class CommandWatch {
 public:
  virtual ~CommandWatch() = default;
  virtual void see(std::string_view name, std::uint64_t words, std::string_view bytes) = 0;
  /// For one whose bytes are not at hand.
  virtual void see(const Record& command) = 0;
};

/// Each thread of a scan gets a watch of its own.
using MakeWatch = std::function<std::unique_ptr<CommandWatch>()>;

}  // namespace aofkit
