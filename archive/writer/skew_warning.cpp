#include <aofkit/archive/writer/skew_warning.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {

bool is_worth_a_warning(std::chrono::seconds skew) {
  return std::chrono::abs(skew) > std::chrono::seconds{3};
}

std::string describe_skew(std::chrono::seconds skew) {
  return fmt::format(
      "the server's clock and aofd's disagree: the server's stamps are {} {}; the archive goes by "
      "aofd's clock",
      format_duration(std::chrono::abs(skew)), skew.count() > 0 ? "ahead" : "behind");
}

void SkewWarning::note(std::chrono::seconds skew, const Log& log) {
  const bool has_warned = skew_ && is_worth_a_warning(*skew_);
  skew_ = skew;
  if (is_worth_a_warning(skew) && !has_warned) log(LogLevel::warning, describe_skew(skew));
}

}  // namespace aofkit
