#include <algorithm>
#include <array>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/archive/cluster/watch/watched_shard.h>
#include <aofkit/core/error.h>
#include <aofkit/core/escape.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

constexpr Duration kProbeTimeout = 10s;
constexpr Duration kScoutTimeout = 3s;

/// `CLUSTER NODES` grows with the cluster, so it is asked for only when these counts have moved.
std::string orders_in(std::string_view statistics) {
  constexpr std::array<std::string_view, 5> kOrders{"|setslot", "|syncslots", "|migrateslots",
                                                    "|addslots", "|delslots"};
  constexpr std::string_view kStart = "cmdstat_cluster";
  std::string counts;
  for (std::size_t at = 0; (at = statistics.find(kStart, at)) != std::string_view::npos;) {
    const std::string_view rest = statistics.substr(at += kStart.size());
    const bool is_order = std::ranges::any_of(
        kOrders, [rest](std::string_view name) { return rest.starts_with(name); });
    if (is_order) counts += rest.substr(0, rest.find(','));
  }
  return counts;
}

bool has_ended(std::string_view state) {
  return state == "completed" || state == "success" || state == "failed" ||
         state.starts_with("cancel");
}

// For a stream that is further behind, the samples in between count as arrived with a later one.
constexpr std::size_t kMostAwaitedSamples = 600;
constexpr int kMostSamplesUnanswered = 4;

}  // namespace

void NodeProbe::ask(UnixTime sample, Duration uptime, bool wants_nodes,
                    std::optional<ClusterReach> reach_to_learn) {
  if (answer_.valid()) return;
  answer_ = worker_.start([this, sample, uptime, wants_nodes, reach = std::move(reach_to_learn)] {
    NodeReport report{.sample = sample, .asked_at = uptime, .reach = reach};
    try {
      fill(report, wants_nodes);
    } catch (const Error& error) {
      client_.reset();
      report = {sample, uptime, error.what()};
    }
    return report;
  });
}

std::optional<NodeReport> NodeProbe::collect(std::chrono::steady_clock::time_point deadline) {
  if (!answer_.valid() || answer_.wait_until(deadline) != std::future_status::ready) {
    return std::nullopt;
  }
  return answer_.get();
}

bool NodeProbe::is_asking() const {
  return answer_.valid() && answer_.wait_for(0s) != std::future_status::ready;
}

void NodeProbe::fill(NodeReport& report, bool wants_nodes) {
  const bool is_new = !client_;
  if (is_new) client_.emplace(node_, role_ == Role::scout ? kScoutTimeout : kProbeTimeout);
  if (report.reach) report.reach->learn_from(*client_);
  if (role_ == Role::shard) {
    std::vector<Reply> replies;
    client_->exchange(
        encode_command({"INFO", "replication"}) + encode_command({"INFO", "commandstats"}), 2,
        [&](Reply reply) {
          if (reply.is_error) {
            client_->connection().fail("INFO was refused: " + printable(reply.text.substr(0, 200)));
          }
          replies.push_back(std::move(reply));
        });
    const ServerInfo info{replies[0].text};
    report.position = {info.text("master_replid"),
                       StreamOffset{static_cast<std::uint64_t>(info.number("master_repl_offset"))}};
    const std::string orders = orders_in(replies[1].text);
    report.was_given_orders = std::exchange(orders_, orders).value_or(orders) != orders;
    // Before 7.0 all of CLUSTER has one count, which these very questions raise.
    wants_nodes = wants_nodes || contains(replies[1].text, "cmdstat_cluster:");
    if (is_new) migrations_ = Migrations::unknown;
    if (migrations_ != Migrations::as_valkey || report.was_given_orders || is_migrating_) {
      list_migrations(report);
    }
  }
  if (wants_nodes || is_new || report.was_given_orders || !report.importing.empty() ||
      !report.exporting.empty()) {
    report.nodes = client_->require({"CLUSTER", "NODES"}).text;
    parse_own_node(report.nodes);  // It may throw.
  }
}

Reply NodeProbe::ask_for_migrations() {
  for (const Migrations kind : {Migrations::as_redis, Migrations::as_valkey}) {
    if (migrations_ != kind && migrations_ != Migrations::unknown) continue;
    Reply reply = kind == Migrations::as_redis
                      ? client_->call({"CLUSTER", "MIGRATION", "STATUS", "ALL"})
                      : client_->call({"CLUSTER", "GETSLOTMIGRATIONS"});
    if (reply.is_error && contains(lower_case(reply.text), "unknown subcommand")) continue;
    if (reply.is_error) {
      client_->connection().fail("it does not list its moves of slots: " +
                                 printable(reply.text.substr(0, 200)));
    }
    migrations_ = kind;
    return reply;
  }
  migrations_ = Migrations::none;
  return {};
}

void NodeProbe::list_migrations(NodeReport& report) {
  std::set<std::string> finished;
  is_migrating_ = false;
  for (const Reply& job : ask_for_migrations().items) {
    const std::string identity = job.field("id") + job.field("name") + job.field("retries");
    if (has_ended(job.field("state"))) {
      finished.insert(identity);
      if (finished_migrations_.contains(identity)) continue;
    } else {
      is_migrating_ = true;
    }
    const auto slots = parse_slots(job.field("slots") + job.field("slot_ranges"), ' ');
    if (!slots) client_->connection().fail("it lists a move of slots that cannot be read");
    SlotRanges& list = equals_ignoring_case(job.field("operation"), "import") ? report.importing
                                                                              : report.exporting;
    list.insert(list.end(), slots->begin(), slots->end());
  }
  finished_migrations_ = std::move(finished);
}

void WatchedShard::follow(const TrackedShard& shard, const ClusterReach& reach,
                          std::vector<std::unique_ptr<NodeProbe>>& retired) {
  const bool is_another = std::exchange(gossip_, shard.primary).id != shard.primary.id;
  // A node that has lost its address is not the one that was named on the command line.
  if (probe_ && !is_another && gossip_.address.port == 0) return;
  std::vector<Endpoint> replicas;
  replicas.reserve(shard.replicas.size());
  for (const ClusterNode& replica : shard.replicas) replicas.push_back(endpoint_of(replica, reach));
  Endpoint primary = endpoint_of(gossip_, reach);
  if (gossip_.address.port == 0) primary.port = 0;
  if (!board_->post(primary, std::move(replicas)) && !is_another) return;
  if (probe_) retired.push_back(std::move(probe_));
  probe_ = std::make_unique<NodeProbe>(primary, NodeProbe::Role::shard);
  own_.reset();
  asked_.reset();
}

void WatchedShard::ask(UnixTime sample, Duration uptime) {
  if (std::exchange(asked_, sample) == sample) return;
  // An answer that came too late for its own sample must not take the place of this one's.
  collect({});
  const bool is_in_step =
      own_ && own_->open.empty() && own_->slots == gossip_.slots && own_->epoch == gossip_.epoch;
  probe_->ask(sample, uptime, !is_in_step);
}

std::string WatchedShard::collect(std::chrono::steady_clock::time_point deadline) {
  auto report = probe_->collect(deadline);
  if (!report) return {};
  samples_unanswered_ = 0;
  problem_ = report->problem;
  const std::optional<ClusterNode> before = own_;
  if (!report->nodes.empty()) own_ = parse_own_node(report->nodes);
  if (problem_.empty() && (!own_ || own_->id != gossip_.id || !own_->is_primary)) {
    problem_ = probe_->node().label() + " is not the primary that the cluster takes it for";
    own_.reset();
  }
  if (!problem_.empty()) return {};
  news_.is_silent = report->sample != asked_;
  offset_ = report->position.offset;
  news_.was_given_orders = news_.was_given_orders || report->was_given_orders ||
                           (before && before->epoch != own_->epoch);
  news_.importing.insert(news_.importing.end(), report->importing.begin(), report->importing.end());
  news_.exporting.insert(news_.exporting.end(), report->exporting.begin(), report->exporting.end());
  if (awaited_.size() == kMostAwaitedSamples) awaited_.pop_back();
  awaited_.emplace_back(report->sample, report->position);
  const bool is_at_rest =
      own_->open.empty() && report->exporting.empty() && own_->slots == gossip_.slots;
  return is_at_rest ? "" : std::move(report->nodes);
}

ShardRecord WatchedShard::take_record(const std::string& name) {
  const ClusterNode& node = own_ && own_->epoch >= gossip_.epoch ? *own_ : gossip_;
  ShardRecord record = std::exchange(news_, {.is_silent = true});
  if (++samples_unanswered_ > kMostSamplesUnanswered) {
    problem_ = probe_->node().label() + " does not answer";
  }
  record.name = name;
  record.primary = gossip_.id;
  record.address = gossip_.address;
  if (record.address.ip.empty()) {
    record.address.ip = probe_->node().transport == Endpoint::Transport::unix_socket
                            ? "127.0.0.1"
                            : probe_->node().host;
  }
  record.epoch = node.epoch;
  record.slots = node.slots;
  if (own_) record.open = own_->open;
  record.offset = record.is_moving() ? offset_ : StreamOffset{};
  asked_.reset();
  return record;
}

UnixTime WatchedShard::arrived() {
  const auto position = board_->position();
  const auto newest =
      std::find_if(awaited_.rbegin(), awaited_.rend(), [&position](const auto& sample) {
        return position && position->id == sample.second.id &&
               position->offset >= sample.second.offset;
      });
  if (newest != awaited_.rend()) {
    arrived_ = newest->first;
    awaited_.erase(awaited_.begin(), newest.base());
  }
  return arrived_;
}

}  // namespace aofkit
