#pragma once

#include <aofkit/aofdir/view.h>

namespace aofkit {

struct Retention {
  std::optional<Duration> keep;        ///< The window, back from now, that stays restorable.
  std::optional<ByteCount> keep_size;  ///< Of all generations together. The window overrules it.

  [[nodiscard]] bool is_set() const { return keep || keep_size; }
};

/// How many of the oldest generations may go. Never the newest, nor one that the window needs. Nor,
/// for size, one that ended in a break while all that came after is under half its size: the source
/// may have been emptied by accident.
std::size_t expired_generations(const View& view, const Retention& retention, Instant now);

}  // namespace aofkit
