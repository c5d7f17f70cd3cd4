#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/replica/handshake.h>
#include <aofkit/archive/replica/server_choice.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

constexpr Duration kLongestOnReplica = 1min;
// A quarter of the default backlog, so that the primary can go on where the replica has got to.
constexpr std::int64_t kMostReplicaLag = 256 * kKiB;

bool is_close_behind(const ServerInfo& replica, const ServerInfo& primary) {
  return replica.text("master_link_status") == "up" && !replica.flag("loading") &&
         replica.text("master_replid") == primary.text("master_replid") &&
         version_text(replica) == version_text(primary) &&
         replica.number("master_repl_offset") + kMostReplicaLag >=
             primary.number("master_repl_offset");
}

}  // namespace

ServerChoice::ServerChoice(Endpoint fixed, PrimaryBoard* board, JobSlot* full_syncs,
                           const Clock& clock)
    : board_(board), full_syncs_(full_syncs), clock_(clock) {
  if (board_ == nullptr) term_.primary = std::move(fixed);
}

bool ServerChoice::refresh() {
  if (board_ == nullptr) return false;
  const std::stop_token earlier = std::exchange(term_, board_->term()).ended;
  return earlier != term_.ended;
}

const Endpoint& ServerChoice::primary() const {
  if (term_.primary) return *term_.primary;
  throw Error(ErrorKind::failed, "the primary is not known yet", {.origin = Origin::source});
}

void ServerChoice::require_role(Client& server, const std::optional<ServerInfo>& info) const {
  if (board_ == nullptr) return;
  const std::string role = info ? info->text("role") : server.require({"ROLE"}).item(0);
  if (role != "master") server.connection().fail("it was named as the primary, but is a replica");
}

void ServerChoice::disown_deposed(ArchiveWriter& archive) {
  const auto since = board_ != nullptr ? board_->deposed_since() : std::nullopt;
  if (!since) return;
  const Instant from = archive.now() - (clock_.uptime() - *since);
  if (archive.through() > from && archive.directory().manifest().base) {
    archive.record_gap({second_of(from), second_of(*archive.through())});
  }
  board_->note_recorded(*since);
}

bool ServerChoice::has_turn() {
  if (full_syncs_ != nullptr && !turn_) turn_ = full_syncs_->try_enter();
  return full_syncs_ == nullptr || turn_;
}

void ServerChoice::await_turn(const std::stop_token& stop) { turn_ = full_syncs_->enter(stop); }

std::optional<Client> ServerChoice::replica_for_full_sync(const ServerInfo& primary,
                                                          Duration timeout) {
  if (has_tried_replica_) return std::nullopt;
  for (const Endpoint& replica : term_.replicas) {
    std::optional<Client> client;
    try_quietly([&] {
      Client candidate{replica, timeout};
      const auto info = ask_about(candidate);
      if (info && is_close_behind(*info, primary)) client = std::move(candidate);
    });
    if (!client) continue;
    has_tried_replica_ = true;
    on_replica_since_.reset();
    return client;
  }
  return std::nullopt;
}

bool ServerChoice::is_done_with_replica(ArchiveWriter& archive) {
  const Duration uptime = clock_.uptime();
  if (!on_replica_since_) on_replica_since_ = uptime;
  if (uptime < next_look_) return false;
  next_look_ = uptime + 250ms;
  bool can_continue = false;
  try_quietly([&] {
    Client client{primary(), 1s};
    can_continue =
        outlook_for(ask_about(client), ReplicationPosition::parse(archive.position())).kind ==
        SyncOutlook::Kind::partial;
  });
  if (can_continue || uptime - *on_replica_since_ < kLongestOnReplica || archive.in_batch()) {
    return can_continue;
  }
  // The replica never caught up, so what it sent was not the state of those seconds.
  archive.record_gap(
      {second_of(archive.now() - (uptime - *on_replica_since_)), second_of(archive.now())});
  return true;
}

}  // namespace aofkit
