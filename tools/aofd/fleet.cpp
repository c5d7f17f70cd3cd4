#include "tools/aofd/fleet.h"

#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/core/format.h>

#include "tools/aofd/supervisor.h"
#include "tools/cli/process.h"

namespace aofkit::cli {
namespace {

using namespace std::chrono_literals;

// Under the ten seconds after which `aofctl status` and Prometheus give up.
constexpr Duration kLongestWaitForStatus = 8s;
// Under the five after which the page does, which would then show no server at all.
constexpr Duration kLongestWaitAmongMany = 3s;

bool is_server_running(const DaemonStatus& status) {
  if (status.cluster) return false;
  if (status.archive && status.archive->is_connected) return *status.archive->is_connected;
  return status.directory.in_use == Answer::yes || (status.server && status.server->is_connected);
}

}  // namespace

/// One server, and the thread that starts and stops its supervisor.
class Fleet::Member {
 public:
  Member(Fleet& fleet, std::string name, std::shared_ptr<ServerConfiguration> configuration)
      : fleet_(fleet),
        name_(std::move(name)),
        configuration_(std::move(configuration)),
        log_(log_about(name_, fleet.log_)),
        activity_(fleet.files_, configuration_->arguments().text("archive").value_or("")) {
    if (name_.empty()) open();
  }

  void start() {
    if (thread_.joinable()) return;
    for (const std::string& warning : configuration_->warnings()) log_(LogLevel::warning, warning);
    thread_ = std::jthread{[this](const std::stop_token& stop) { run(stop); }};
  }

  void request_stop(bool waits_for_server) {
    waits_for_server_ = waits_for_server;
    thread_.request_stop();
  }
  [[nodiscard]] bool has_ended() const { return has_ended_; }

  void join() {
    if (thread_.joinable()) thread_.join();
    if (fatal_) std::rethrow_exception(fatal_);
  }

  /// Null while it is not running.
  [[nodiscard]] std::shared_ptr<Supervisor> supervisor() const { return state_.get().supervisor; }
  [[nodiscard]] const Labels& labels() const { return configuration_->labels(); }
  [[nodiscard]] Activity activity() { return activity_.ask(); }

  [[nodiscard]] std::shared_ptr<const DaemonStatus> status_while_down() const {
    return std::make_shared<DaemonStatus>(
        DaemonStatus{.now = read_clocks(wall_clock()), .why_not_running = state_.get().why_down});
  }

 private:
  struct State {
    std::shared_ptr<Supervisor> supervisor;
    std::string why_down = "it is still starting";
    std::stop_source failure;
    Duration wait_for_server{};
  };

  void open() {
    DaemonSettings settings = configuration_->settings();
    settings.is_one_of_many_servers = !name_.empty();
    State opened{.wait_for_server = settings.wait_for_server};
    opened.supervisor = std::make_shared<Supervisor>(
        fleet_.files_, std::move(settings), log_,
        [failure = opened.failure]() mutable { failure.request_stop(); },
        [&fleet = fleet_, own = configuration_] {
          std::vector<std::string> all = own->warnings();
          if (!fleet.has_names()) std::ranges::move(fleet.warnings(), std::back_inserter(all));
          return all;
        },
        fleet_.compactions_);
    state_.update([&opened](State& state) { state = opened; });
  }

  void supervise(const std::stop_token& stop) {
    State state = state_.get();
    const std::stop_callback wake{stop, [&state] { state.failure.request_stop(); }};
    Supervisor& running = *state.supervisor;
    running.start();
    while (!state.failure.stop_requested()) sleep_unless_stopped(state.failure.get_token(), 1h);
    const Duration deadline = wall_clock().uptime() + state.wait_for_server;
    try_quietly([&] {
      while (waits_for_server_ && wall_clock().uptime() < deadline &&
             is_server_running(*running.await_status(running.request_status(), 1s))) {
        std::this_thread::sleep_for(100ms);
      }
    });
    running.stop();
  }

  void run(const std::stop_token& stop) {
    for (std::uint64_t failures = 0; failures == 0 || !stop.stop_requested(); ++failures) {
      try {
        if (!supervisor()) open();
        supervise(stop);
        break;
      } catch (const std::exception&) {
        if (name_.empty()) {
          fatal_ = std::current_exception();
          fleet_.on_fatal_();
          break;
        }
        note_failure(without_credentials(current_error().what()));
      }
      sleep_unless_stopped(stop, doubled(1s, failures, 1min));
    }
    if (!name_.empty()) close("it has stopped");
    has_ended_ = true;
  }

  void note_failure(const std::string& why) {
    if (why != state_.get().why_down) log_(LogLevel::error, why + "; aofd goes on trying");
    close(why);
  }

  /// That lets go of the archive's lock.
  void close(const std::string& why) {
    State closed{.why_down = why};
    state_.update([&closed](State& state) { std::swap(state, closed); });
  }

  Fleet& fleet_;
  std::string name_;
  std::shared_ptr<ServerConfiguration> configuration_;
  Log log_;
  ActivityWatch activity_;
  Guarded<State> state_;
  std::atomic<bool> waits_for_server_ = false;
  std::atomic<bool> has_ended_ = false;
  std::exception_ptr fatal_;
  std::jthread thread_;
};

Fleet::Fleet(FileSystem& files, const Configuration& configuration, Log log,
             std::function<void()> on_fatal)
    : files_(files),
      configuration_(configuration),
      log_(std::move(log)),
      on_fatal_(std::move(on_fatal)),
      has_names_(configuration.has_names()) {
  Members members;
  for (const auto& [name, server] : configuration.servers()) {
    members[name] = std::make_shared<Member>(*this, name, server);
  }
  members_.update([&members](Members& all) { all = std::move(members); });
}

Fleet::~Fleet() = default;

void Fleet::follow_configuration() {
  std::erase_if(leaving_, [](const auto& member) { return member->has_ended(); });
  Members before = members_.get();
  Members now;
  for (const auto& [name, server] : configuration_.servers()) {
    auto known = before.extract(name);
    if (!known) log_about(name, log_)(LogLevel::info, "added");
    now[name] = known ? known.mapped() : std::make_shared<Member>(*this, name, server);
  }
  for (const auto& [name, member] : before) {
    log_about(name, log_)(LogLevel::info, "removed; its archive and its store stay as they are");
    member->request_stop(false);
    leaving_.push_back(member);
  }
  members_.update([&now](Members& all) { all = now; });
  for (const auto& member : now) member.second->start();
  is_ready_ = true;
}

void Fleet::stop() {
  is_ready_ = false;
  const Members members = members_.get();
  for (const auto& member : members) member.second->request_stop(true);
  for (const auto& member : leaving_) member->join();
  for (const auto& member : members) member.second->join();
}

void Fleet::force_rewrite() {
  for (const auto& member : members_.get()) {
    if (const auto supervisor = member.second->supervisor()) supervisor->force_rewrite();
  }
}

void Fleet::force_drill() {
  for (const auto& member : members_.get()) {
    if (const auto supervisor = member.second->supervisor()) supervisor->force_drill();
  }
}

std::vector<NamedStatus> Fleet::statuses(const std::optional<std::string>& name) const {
  std::vector<NamedStatus> all;
  std::vector<std::pair<std::shared_ptr<Supervisor>, std::uint64_t>> requests;
  // All are asked before any is waited for.
  for (const auto& [own_name, member] : members_.get()) {
    if (name && own_name != *name) continue;
    const auto supervisor = member->supervisor();
    requests.emplace_back(supervisor, supervisor ? supervisor->request_status() : 0);
    all.push_back({own_name, member->labels(), supervisor ? nullptr : member->status_while_down()});
  }
  for (std::size_t index = 0; index < all.size(); ++index) {
    const auto& [supervisor, request] = requests[index];
    if (!supervisor) continue;
    try {
      all[index].status = supervisor->await_status(
          request, has_names_ ? kLongestWaitAmongMany : kLongestWaitForStatus);
    } catch (const std::exception&) {
      if (!has_names_) throw;
      all[index].status = std::make_shared<DaemonStatus>(DaemonStatus{
          .now = read_clocks(wall_clock()), .why_not_running = current_error().what()});
    }
  }
  return all;
}

std::optional<Activity> Fleet::activity(const std::string& name) const {
  const Members members = members_.get();
  const auto member = members.find(name);
  return member != members.end() ? std::optional{member->second->activity()} : std::nullopt;
}

std::vector<std::string> Fleet::warnings() const {
  std::string failure = configuration_.reload_failure();
  return failure.empty() ? std::vector<std::string>{} : std::vector{std::move(failure)};
}

}  // namespace aofkit::cli
