#pragma once

// Reading the keys that a scan has named, with a client's commands.

#include <stop_token>

#include <aofkit/archive/recover/live_server.h>
#include <aofkit/archive/transfer/scanned_snapshot.h>
#include <aofkit/core/guarded.h>

namespace aofkit {

/// What the lanes share.
struct Scan {
  struct Remarks {
    KeyCount changed;
    KeyCount taken_whole;
  };

  ScannedSnapshot& snapshot;
  std::optional<std::uint32_t> rate;
  std::stop_token stop;
  Guarded<std::chrono::steady_clock::time_point> next_turn;
  Guarded<Remarks> remarks;

  /// Waits until that many more keys keep to the rate. Idle time earns no burst.
  void pace(std::uint64_t keys);
};

/// Adds those keys of one node to the scan's snapshot, unless they have gone.
void read_scanned_keys(Scan& scan, LiveServer& server, const Endpoint* node, Db db,
                       std::vector<Reply> names);

}  // namespace aofkit
