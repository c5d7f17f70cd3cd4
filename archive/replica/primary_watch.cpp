#include <aofkit/aofdir/io/sleep.h>
#include <aofkit/archive/replica/primary_watch.h>

namespace aofkit {

PrimaryWatch::PrimaryWatch(Endpoint server, const Clock& clock, DoubtBox& doubts)
    : server_(std::move(server)), clock_(clock), doubts_(doubts) {
  doubts_.expect_reports();
}

void PrimaryWatch::allow(bool may_ask) {
  may_ask_ = may_ask;
  if (!may_ask) return doubts_.report(std::nullopt);
  if (!thread_.joinable()) {
    thread_ = std::jthread{[this](const std::stop_token& stop) { watch(stop); }};
  }
}

void PrimaryWatch::watch(const std::stop_token& stop) {
  using namespace std::chrono_literals;
  StandingProbe probe;
  std::optional<Client> client;
  for (; !stop.stop_requested(); sleep_unless_stopped(stop, 500ms)) {
    const bool has_answered = may_ask_ && attempt([&] {
                                if (!client) client.emplace(server_);
                                doubts_.report(probe.look(*client, clock_.uptime()));
                              });
    if (has_answered) continue;
    client.reset();
    // This connection alone may have been refused, so silence neither starts a doubt nor ends one.
    if (!may_ask_) doubts_.report(std::nullopt);
  }
}

}  // namespace aofkit
