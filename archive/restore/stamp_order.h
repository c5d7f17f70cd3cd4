#pragma once

#include <optional>

#include <aofkit/core/units.h>

namespace aofkit {

/// Goes through a generation's stamps, to see whether a cut before the first one above `target`
/// gives the state of that second.
class StampOrder {
 public:
  explicit StampOrder(UnixTime target) : target_(target) {}

  /// `modified` is the time of the stamp's file.
  void add(UnixTime stamp, Instant modified);

  [[nodiscard]] bool is_in_doubt() const { return is_in_doubt_; }

 private:
  UnixTime target_;
  std::optional<UnixTime> previous_;
  bool is_past_the_cut_ = false;
  bool is_in_doubt_ = false;
};

}  // namespace aofkit
