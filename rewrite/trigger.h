#pragma once

#include <aofkit/core/units.h>

namespace aofkit {

/// When an AOF has grown enough to rewrite. `baseline` is its size after the last rewrite or, where
/// that is not known, its base's size.
struct RewriteTrigger {
  std::uint64_t percentage = 100;  ///< `auto-aof-rewrite-percentage`; 0 is off.
  ByteCount min_size = 64 * kMiB;  ///< `auto-aof-rewrite-min-size`.
  /// Above this a tenth of growth is enough; 0 is off. Without that tenth, a dataset that is itself
  /// this large would be rewritten without end.
  ByteCount max_size = 0;

  [[nodiscard]] bool is_off() const { return percentage == 0 && max_size == 0; }
  [[nodiscard]] bool fires(ByteCount size, ByteCount baseline) const;
};

/// In percent; 0 if it has not grown.
double growth_percentage(ByteCount size, ByteCount baseline);

}  // namespace aofkit
