#include <algorithm>
#include <array>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/archive/cluster/watch/node_probe.h>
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

}  // namespace

void NodeProbe::ask(UnixTime look, Duration uptime, bool wants_nodes) {
  if (answer_.valid()) return;
  answer_ = worker_.start([this, look, uptime, wants_nodes] {
    NodeReport report{look, uptime};
    try {
      fill(report, wants_nodes);
    } catch (const Error& error) {
      client_.reset();
      report = {look, uptime, error.what()};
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

}  // namespace aofkit
