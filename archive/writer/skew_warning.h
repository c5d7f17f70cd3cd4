#pragma once

#include <optional>

#include <aofkit/core/log.h>
#include <aofkit/core/units.h>

namespace aofkit {

/// Says once, and not for every command, that the server's clock and aofd's disagree.
class SkewWarning {
 public:
  /// Above 0 the server is ahead.
  void note(std::chrono::seconds skew, const Log& log);

  /// Nothing until the two have been compared.
  [[nodiscard]] std::optional<std::chrono::seconds> skew() const { return skew_; }

 private:
  std::optional<std::chrono::seconds> skew_;
};

/// Less than this may be just the time that a write takes to be seen.
bool is_worth_a_warning(std::chrono::seconds skew);

std::string describe_skew(std::chrono::seconds skew);

}  // namespace aofkit
