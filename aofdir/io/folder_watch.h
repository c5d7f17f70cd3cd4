#pragma once

#include <vector>

#include <aofkit/aofdir/io/descriptor.h>
#include <aofkit/core/units.h>

namespace aofkit {

/// Sleeps until a folder changes. It only shortens waits: where inotify is missing or silent, the
/// time-out makes the caller's loop a periodic rescan.
class FolderWatch {
 public:
  enum class Events { names, names_and_writes };

  explicit FolderWatch(Events events);

  /// Call before each wait: a folder that has appeared or been replaced is picked up here.
  void watch(const Path& folder);

  /// Returns at the first change since the last wait, at `wake`, or after `timeout`.
  void wait(Duration timeout);

  /// Whether the last `watch` has worked.
  [[nodiscard]] bool is_watching() const { return watched_ >= 0; }

  /// From any thread.
  void wake();

 private:
  Events events_;
  Descriptor inotify_;
  Descriptor alarm_;
  int watched_ = -1;
};

}  // namespace aofkit
