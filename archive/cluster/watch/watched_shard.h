#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <future>
#include <set>
#include <thread>

#include <aofkit/aofdir/server/cluster_reach.h>
#include <aofkit/archive/cluster/topology/cluster_nodes.h>
#include <aofkit/archive/cluster/watch/shard_tracker.h>
#include <aofkit/archive/replica/primary_board.h>
#include <aofkit/archive/replica/replication_position.h>

namespace aofkit {

/// A thread that stays, for work that recurs too often to start one each time.
template <class Result>
class Worker {
 public:
  /// The work before must have begun. The destructor waits for any that is under way.
  std::future<Result> start(std::function<Result()> work) {
    std::packaged_task<Result()> task{std::move(work)};
    std::future<Result> result = task.get_future();
    {
      const std::scoped_lock lock{mutex_};
      task_ = std::move(task);
    }
    has_task_.notify_one();
    return result;
  }

 private:
  void serve(const std::stop_token& stop) {
    std::unique_lock lock{mutex_};
    while (has_task_.wait(lock, stop, [this] { return task_.valid(); })) {
      std::packaged_task<Result()> task = std::move(task_);
      lock.unlock();
      task();
      lock.lock();
    }
  }

  std::mutex mutex_;
  std::condition_variable_any has_task_;
  std::packaged_task<Result()> task_;
  std::jthread thread_{[this](const std::stop_token& stop) { serve(stop); }};
};

/// What one node said at a sample.
struct NodeReport {
  UnixTime sample;
  Duration asked_at{};  ///< An uptime.
  std::string problem;  ///< If this is set, nothing below is.
  ReplicationPosition position;
  std::string nodes;  ///< Its `CLUSTER NODES`, if that was wanted or may have changed.
  std::optional<ClusterReach> reach;  ///< If that was wanted.
  // These three since the report before.
  bool was_given_orders = false;
  SlotRanges importing;
  SlotRanges exporting;
};

/// Asks one node about itself in the background, so that one which hangs holds up no sample.
class NodeProbe {
 public:
  enum class Role { shard, scout };

  NodeProbe(Endpoint node, Role role) : node_(std::move(node)), role_(role) {}

  [[nodiscard]] const Endpoint& node() const { return node_; }

  /// Does nothing while an earlier question is open.
  void ask(UnixTime sample, Duration uptime, bool wants_nodes,
           std::optional<ClusterReach> reach_to_learn = std::nullopt);
  /// The answer to that question, once.
  std::optional<NodeReport> collect(std::chrono::steady_clock::time_point deadline);
  [[nodiscard]] bool is_asking() const;

 private:
  void fill(NodeReport& report, bool wants_nodes);
  void list_migrations(NodeReport& report);
  Reply ask_for_migrations();

  enum class Migrations { unknown, none, as_redis, as_valkey };

  Endpoint node_;
  Role role_;
  std::optional<Client> client_;
  std::optional<std::string> orders_;  // The counts of the commands that change slots.
  Migrations migrations_ = Migrations::unknown;
  std::set<std::string> finished_migrations_;
  bool is_migrating_ = false;
  std::future<NodeReport> answer_;
  Worker<NodeReport> worker_;
};

inline Endpoint endpoint_of(const ClusterNode& node, const ClusterReach& reach) {
  return reach.endpoint_of(node.address.ip, node.hostname, node.address.port);
}

/// What aofd knows of one shard from its primary itself, and how far its stream has arrived.
class WatchedShard {
 public:
  /// Takes up what the other nodes say. A probe that is replaced goes to `retired`.
  void follow(const TrackedShard& shard, const ClusterReach& reach,
              std::vector<std::unique_ptr<NodeProbe>>& retired);

  /// Does nothing the second time in one sample.
  void ask(UnixTime sample, Duration uptime);
  /// Waits for the answer. Returns the primary's `CLUSTER NODES` if slots are moving there.
  std::string collect(std::chrono::steady_clock::time_point deadline);

  /// Ends the sample.
  ShardRecord take_record(const std::string& name);
  /// The newest sample whose writes the archive has.
  UnixTime arrived();

  [[nodiscard]] const std::shared_ptr<PrimaryBoard>& board() const { return board_; }
  [[nodiscard]] decltype(ClusterNode::targets) targets() const {
    return own_.value_or(ClusterNode{}).targets;
  }
  [[nodiscard]] const std::string& problem() const { return problem_; }

 private:
  std::shared_ptr<PrimaryBoard> board_ = std::make_shared<PrimaryBoard>();
  std::unique_ptr<NodeProbe> probe_;
  ClusterNode gossip_;
  std::optional<ClusterNode> own_;
  std::optional<UnixTime> asked_;
  ShardRecord news_{.is_silent = true};
  std::string problem_;
  int samples_unanswered_ = 0;
  StreamOffset offset_;
  std::deque<std::pair<UnixTime, ReplicationPosition>> awaited_;
  UnixTime arrived_;
};

}  // namespace aofkit
