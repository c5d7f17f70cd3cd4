#pragma once

#include <aofkit/aofdir/view.h>

namespace aofkit {

struct Retention {
  std::optional<Duration> keep;        ///< The window, back from now, that stays restorable.
  std::optional<ByteCount> keep_size;  ///< Of all generations together. The window overrules it.

  [[nodiscard]] bool is_set() const { return keep || keep_size; }
};

/// How many of the oldest generations may go. Never the newest, nor one that the window needs. Nor
/// one after which the source came back emptied, while all that followed is under half its size: it
/// may be the only copy of the data.
std::size_t expired_generations(const View& view, const Retention& retention, Instant now);

}  // namespace aofkit
