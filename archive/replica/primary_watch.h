#pragma once

#include <atomic>
#include <thread>

#include <aofkit/archive/writer/doubt_box.h>

namespace aofkit {

/// Asks the server that aofd replicates how it stands, on a connection and a thread of its own. The
/// stream cannot tell: a replica that has lost its primary just falls silent.
class PrimaryWatch {
 public:
  /// The clock and the box must outlive it.
  PrimaryWatch(Endpoint server, const Clock& clock, DoubtBox& doubts);

  /// After each handshake: whether this user may ask for `INFO`.
  void allow(bool may_ask);

 private:
  void watch(const std::stop_token& stop);

  Endpoint server_;
  const Clock& clock_;
  DoubtBox& doubts_;
  std::atomic<bool> may_ask_ = false;
  std::jthread thread_;
};

}  // namespace aofkit
