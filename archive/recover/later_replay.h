#pragma once

#include <aofkit/archive/recover/stretch.h>

namespace aofkit {

/// What a key's later additions make of its values.
struct ReplayedKey {
  std::optional<HeldValue> wanted;    ///< From the one before the stretch.
  std::optional<HeldValue> expected;  ///< From the one after it, which the live key should have.
};

/// Has a scratch server carry out the later additions of these keys.
class LaterReplay {
 public:
  LaterReplay(Stretch& stretch, const std::vector<std::size_t>& keys, const CopyOptions& options);

  /// Null if a server may reject one of its commands.
  [[nodiscard]] const ReplayedKey* find(std::size_t key) const;

 private:
  struct Run {
    PrivateFolder folder;
    std::optional<SnapshotReader> reader;
  };

  bool replay(std::span<const std::size_t> keys);

  Stretch& stretch_;
  const CopyOptions& options_;
  std::deque<Run> runs_;
  std::unordered_map<std::size_t, ReplayedKey> replayed_;
};

}  // namespace aofkit
