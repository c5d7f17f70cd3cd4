#include <algorithm>

#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/aofdir/server/sentinels.h>
#include <aofkit/archive/replica/sentinel_watch.h>
#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

constexpr Duration kSentinelInterval = 100ms;
// Only the sentinel that leads a failover knows of it at once; the others hear within this time.
constexpr Duration kSentinelGossip = 3s;

}  // namespace

SentinelWatch::SentinelWatch(Endpoint server, PrimaryBoard& board, const Clock& clock, Log log)
    : server_(std::move(server)),
      board_(board),
      clock_(clock),
      log_(std::move(log)),
      opinions_(server_.sentinels->addresses.size()) {
  board_.set_problem("no sentinel has answered yet");
  // Nothing that this run archives is from before now.
  board_.confirm(clock.uptime());
  for (std::size_t index = 0; index < opinions_.size(); ++index) {
    threads_.emplace_back([this, index](const std::stop_token& stop) { ask_until(stop, index); });
  }
}

void SentinelWatch::ask_until(const std::stop_token& stop, std::size_t index) {
  std::optional<Client> client;
  for (Opinion opinion; !stop.stop_requested();
       sleep_unless_stopped(stop, client ? kSentinelInterval : 500ms)) {
    try {
      if (!client) client = connect_to_sentinel(server_.sentinels->addresses[index], server_);
      ask(*client, opinion);
    } catch (const Error& error) {
      client.reset();
      if (std::exchange(opinion.problem, error.what()) != error.what()) {
        log_(LogLevel::warning, "sentinel " + opinion.problem);
      }
    }
    const std::scoped_lock lock{mutex_};
    opinions_[index] = opinion;
    decide();
  }
}

void SentinelWatch::ask(Client& sentinel, Opinion& opinion) const {
  const Duration asked_at = clock_.uptime();
  const auto [primary, epoch, state] = ask_for_primary(sentinel, server_);
  opinion.primary = primary;
  opinion.epoch = epoch;
  if (!contains(state.field("flags"), "failover_in_progress")) opinion.calm_at = asked_at;
  const Reply quorum = sentinel.call({"SENTINEL", "CKQUORUM", server_.sentinels->name});
  const bool has_counted = !quorum.is_error || quorum.text.starts_with("NOQUORUM");
  opinion.is_in_the_minority = quorum.is_error && has_counted && contains(quorum.text, "majority");
  opinion.refusal = has_counted ? "" : printable(quorum.text.substr(0, 200));
  opinion.sentinels = parse_number<std::size_t>(state.field("num-other-sentinels")).value_or(0) + 1;
  opinion.problem.clear();
}

/// The newest epoch wins. Most of the sentinels overrule that, since a reset starts it anew.
const SentinelWatch::Opinion* SentinelWatch::winner() const {
  const Opinion* newest = nullptr;
  for (const Opinion& opinion : opinions_) {
    if (opinion.problem.empty() && (newest == nullptr || opinion.epoch > newest->epoch)) {
      newest = &opinion;
    }
  }
  if (newest == nullptr || !posted_ || newest->epoch > posted_->epoch) return newest;
  const auto agrees = [newest](const Opinion& other) {
    return other.problem.empty() && other.agrees_with(*newest);
  };
  return 2 * std::ranges::count_if(opinions_, agrees) > std::ssize(opinions_) ? newest : nullptr;
}

void SentinelWatch::decide() {
  const auto answers =
      static_cast<std::size_t>(std::ranges::count(opinions_, "", &Opinion::problem));
  const bool has_answer = answers > 0;
  bool reaches_most = false;
  bool has_count = false;
  std::string refusal;
  for (const Opinion& opinion : opinions_) {
    if (!opinion.problem.empty()) continue;
    // No failover gets past most of them, so their own answers will do for the window.
    reaches_most |=
        opinion.refusal.empty() ? !opinion.is_in_the_minority : 2 * answers > opinion.sentinels;
    has_count |= opinion.refusal.empty();
    if (!opinion.refusal.empty()) refusal = opinion.refusal;
  }
  const std::string unknown =
      has_count ? ""
                : fmt::format(
                      "the sentinels refuse SENTINEL CKQUORUM, so it is not known whether they are "
                      "cut off from the others ({}); allow their user +sentinel|ckquorum",
                      refusal);
  // Silence neither starts a doubt nor ends one.
  if (has_answer) {
    const std::string cut_off =
        "the sentinels that answer are cut off from most of the others, which may have replaced "
        "the primary";
    board_.set_doubt(reaches_most ? "" : (has_count ? cut_off : unknown));
  }
  if (const Opinion* const chosen = winner()) {
    posted_ = *chosen;
    const Endpoint& primary = chosen->primary;
    if (board_.post(primary)) {
      log_(LogLevel::info, fmt::format("the sentinels name {} as the primary", primary.label()));
    }
  }
  board_.set_problem(has_answer ? unknown
                                : "no sentinel answers, so a failover would go unnoticed: " +
                                      opinions_.front().problem);
  if (reaches_most) confirm();
}

void SentinelWatch::confirm() {
  Duration sure_until = Duration::max();
  Duration margin{};
  for (const Opinion& opinion : opinions_) {
    if (!opinion.problem.empty()) {
      margin = kSentinelGossip;
    } else if (opinion.agrees_with(*posted_)) {
      sure_until = std::min(sure_until, opinion.calm_at.value_or(Duration{}));
    } else if (opinion.epoch >= posted_->epoch) {
      return;
    }
  }
  if (sure_until != Duration::max()) board_.confirm(sure_until - margin);
}

}  // namespace aofkit
