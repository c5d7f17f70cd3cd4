#include <thread>

#include <aofkit/archive/replica/replica_link.h>
#include <aofkit/archive/writer/source.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;
using Steady = std::chrono::steady_clock;

constexpr Duration kReceiveTick = 100ms;
constexpr Duration kRestingTick = 500ms;

/// So that a second's idle note is written as that second starts.
Duration until_resting_tick() {
  return kRestingTick - wall_clock().now().time_since_epoch() % kRestingTick;
}

}  // namespace

void pump(Connection& link, ReplicaSession& session, Duration timeout, bool rests,
          const std::stop_token& stop, const std::function<void()>& on_streaming) {
  auto last_heard = Steady::now();
  Steady::time_point last_ack;
  Steady::time_point last_asked;
  while (!stop.stop_requested()) {
    const bool is_resting = rests && session.is_streaming() && Steady::now() - last_asked > 2s;
    const std::string_view bytes = link.receive(is_resting ? until_resting_tick() : kReceiveTick);
    bool is_asked = false;
    if (!bytes.empty()) {
      is_asked = session.take(bytes);
      last_heard = Steady::now();
    } else if (const auto silence = Steady::now() - last_heard; silence > timeout) {
      session.disown_silence(std::chrono::ceil<Duration>(silence));
      link.fail(
          fmt::format("timed out: the primary has sent nothing for {}", format_duration(timeout)));
    } else {
      session.idle();
    }
    if (!session.is_streaming()) continue;
    const auto now = Steady::now();
    if (is_asked) last_asked = now;
    // Often while a client may be waiting for a sync, or the primary for the first one after a
    // snapshot.
    const bool is_awaited = now - last_asked < 2s;
    if (is_asked || now - last_ack >= (is_awaited ? kReceiveTick : Duration{950ms})) {
      link.send(session.acknowledgement());
      last_ack = now;
    }
    on_streaming();
    // With nobody waiting, a pause lets the stream arrive in large pieces, which cost far less.
    if (!is_awaited && !bytes.empty() && bytes.size() < 64 * kKiB) std::this_thread::sleep_for(2ms);
  }
}

Progress keep_alive(Connection& link, const std::stop_token& stop) {
  return
      [&link, &stop, last_sent = Steady::now()](ByteCount /*done*/, ByteCount /*total*/) mutable {
        throw_if_stopped(stop);
        if (Steady::now() - last_sent < 1s) return;
        link.send("\n");
        last_sent = Steady::now();
      };
}

}  // namespace aofkit
