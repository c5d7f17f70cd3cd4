#pragma once

#include <aofkit/aofdir/read/replay.h>

namespace aofkit {

struct LiveReplayOptions {
  OnCommand on_command;
  /// Commands may be missing from here on, or may come a second time.
  std::function<void(const std::string& why)> on_break;
  /// Each time that it has caught up, several times a second. It ends when this returns
  /// false.
  std::function<bool()> on_idle;
};

/// Hands over commands as a server commits them, across rewrites and restarts. `cursor` is where a
/// load of `view` ended. It throws at damage.
void replay_live(FileSystem& files, View view, ReplayCursor cursor,
                 const LiveReplayOptions& options);

}  // namespace aofkit
