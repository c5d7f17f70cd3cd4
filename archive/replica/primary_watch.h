#pragma once

#include <atomic>
#include <thread>

#include <aofkit/aofdir/io/clock.h>
#include <aofkit/archive/replica/replication_position.h>
#include <aofkit/archive/writer/source_doubts.h>

namespace aofkit {

/// Asks the server that aofd replicates how it stands, on a connection and a thread of its own. The
/// stream cannot tell: a quiet primary, a frozen one and a replica that has lost its own primary
/// are all just silent.
class PrimaryWatch {
 public:
  /// The clock and the box must outlive it. Without `judges_standing` it reports only stalls.
  PrimaryWatch(const Clock& clock, SourceDoubts& doubts, bool judges_standing);

  /// After each handshake. `may_ask` says whether this user may ask for `INFO`.
  void follow(const Endpoint& server, bool may_ask);
  /// Again and again while commands can arrive. `received` counts the bytes of the link.
  void note_streaming(StreamOffset reached, ByteCount received);
  void note_link_ended();

 private:
  struct Subject {
    Endpoint server;
    bool may_ask = false;
  };

  void watch(const std::stop_token& stop);

  const Clock& clock_;
  SourceDoubts& doubts_;
  bool judges_standing_;
  Guarded<Subject> subject_;
  std::atomic<bool> is_streaming_ = false;
  std::atomic<StreamOffset> reached_{};
  std::atomic<ByteCount> received_ = 0;
  std::jthread thread_;
};

}  // namespace aofkit
