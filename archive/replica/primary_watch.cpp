#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/archive/replica/primary_watch.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

constexpr Duration kBetweenQuestions = 500ms;
// A large server that forks is silent for a second or two.
constexpr Duration kLongestStall = 3s;

}  // namespace

PrimaryWatch::PrimaryWatch(const Clock& clock, SourceDoubts& doubts, bool judges_standing)
    : clock_(clock), doubts_(doubts), judges_standing_(judges_standing) {
  if (judges_standing) doubts_.expect_reports();
}

void PrimaryWatch::follow(const Endpoint& server, bool may_ask) {
  subject_.update([&](Subject& subject) { subject = {server, may_ask}; });
  if (judges_standing_ && !may_ask) doubts_.report(std::nullopt);
  if (!thread_.joinable()) {
    thread_ = std::jthread{[this](const std::stop_token& stop) { watch(stop); }};
  }
}

void PrimaryWatch::note_streaming(StreamOffset reached, ByteCount received) {
  reached_ = reached;
  received_ = received;
  is_streaming_ = true;
}

void PrimaryWatch::note_link_ended() { is_streaming_ = false; }

void PrimaryWatch::watch(const std::stop_token& stop) {
  StandingProbe probe;
  std::optional<Client> client;
  std::string label;
  Duration flowed_at = clock_.uptime();  // When the stream was last known to lack nothing.
  ByteCount received = 0;
  for (; !stop.stop_requested(); sleep_unless_stopped(stop, kBetweenQuestions)) {
    const Subject subject = subject_.get();
    if (std::exchange(label, subject.server.label()) != subject.server.label()) client.reset();
    const Duration asked_at = clock_.uptime();
    bool is_behind = false;
    const auto failure = failure_of([&] {
      if (!client) client.emplace(subject.server, kLongestStall);
      if (!subject.may_ask) return static_cast<void>(client->call({"PING"}));
      const auto doubt = probe.probe(*client, asked_at);
      if (judges_standing_) doubts_.report(doubt);
      is_behind = probe.stream_offset() > reached_.load().value();
    });
    if (failure) client.reset();

    // A refusal, which may be of this connection alone, is a sign of life. It ends no other doubt.
    const bool is_silent = failure && clock_.uptime() - asked_at >= kLongestStall;
    const ByteCount earlier = std::exchange(received, received_);
    if (!is_streaming_ || received != earlier || (!is_silent && !is_behind)) {
      flowed_at = asked_at;
      doubts_.report_stall(std::nullopt);
    } else if (clock_.uptime() - flowed_at >= kLongestStall) {
      doubts_.report_stall(Doubt{label + (is_silent ? " neither answers nor sends anything"
                                                    : " has writes that do not arrive"),
                                 flowed_at});
    }
  }
}

}  // namespace aofkit
