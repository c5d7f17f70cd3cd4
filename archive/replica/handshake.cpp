#include <aofkit/archive/replica/handshake.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/rewrite/compaction_steps.h>

namespace aofkit {
namespace {

bool can_continue(const ServerInfo& primary, const ReplicationPosition& position) {
  const auto wanted = static_cast<std::int64_t>(position.offset.value()) + 1;
  const bool shares_history = position.id == primary.text("master_replid") ||
                              (position.id == primary.text("master_replid2") &&
                               wanted <= primary.number("second_repl_offset"));
  const std::int64_t first = primary.number("repl_backlog_first_byte_offset");
  return shares_history && primary.flag("repl_backlog_active") && first <= wanted &&
         wanted <= first + primary.number("repl_backlog_histlen");
}

/// The version to give for aofd, which stores any snapshot: the primary's own, so that it writes
/// its own format. Only one that needs it is told, since Valkey then also waits for aofd before
/// each `CLUSTER SETSLOT`.
std::optional<std::string> version_to_announce(const std::optional<ServerInfo>& info) {
  if (!info) {
    const ServerVersion newest = newest_release(ServerVersion::Family::valkey).version;
    return fmt::format("{}.{}.0", newest.major, newest.minor);
  }
  const auto release = released_version_in(*info);
  const std::string own = info->text("valkey_version");
  const bool needs_it = release ? has(*release, Feature::fits_sync_to_replica) : !own.empty();
  return needs_it ? std::optional{own} : std::nullopt;
}

bool has_sentinels(Client& primary, const std::optional<ServerInfo>& info) {
  if (primary.endpoint().is_from_sentinels) return true;
  if (!info || !info->flag("pubsub_channels")) return false;
  const std::string listeners = primary.call({"PUBSUB", "NUMSUB", "__sentinel__:hello"}).item(1);
  return !listeners.empty() && listeners != "0";
}

}  // namespace

std::optional<ServerInfo> ask_about(Client& primary) {
  const Reply reply = primary.call({"INFO"});
  return reply.is_error ? std::nullopt : std::optional{ServerInfo{reply.text}};
}

std::string version_text(const ServerInfo& primary) {
  const std::string valkey = primary.text("valkey_version");
  return valkey.empty() ? "redis-" + primary.text("redis_version") : "valkey-" + valkey;
}

SyncOutlook outlook_for(const std::optional<ServerInfo>& primary,
                        const std::optional<ReplicationPosition>& position) {
  using Kind = SyncOutlook::Kind;
  if (!primary) return {position ? Kind::unknown : Kind::full};
  const std::int64_t memory =
      std::min(primary->number("used_memory_dataset"), primary->number("used_memory"));
  return {.kind = position && can_continue(*primary, *position) ? Kind::partial : Kind::full,
          .primary_id = primary->text("master_replid"),
          .dataset_memory = static_cast<ByteCount>(std::max<std::int64_t>(memory, 0))};
}

void introduce(Client& primary, const std::optional<ServerInfo>& info) {
  // A sentinel lists a replica at port 0 as down for good, and passes over a port that cannot be.
  // Some clients that read the primary's INFO fail at such a port, so it is given only here.
  if (has_sentinels(primary, info)) primary.call({"REPLCONF", "listening-port", "65536"});
  // Redis refuses the whole command for the option that it does not know.
  const auto version = version_to_announce(info);
  if (!version ||
      primary.call({"REPLCONF", "capa", "eof", "capa", "psync2", "version", *version}).is_error) {
    primary.require({"REPLCONF", "capa", "eof", "capa", "psync2"});
  }
}

bool refuses_replication(std::string_view failure) {
  // These pass by themselves.
  for (const std::string_view code : {"NOMASTERLINK", "LOADING", "NOAUTH", "BUSY"}) {
    if (contains(failure, code)) return false;
  }
  return contains(failure, "refused to sync") || contains(failure, "REPLCONF was refused");
}

void require_suitable(const ScratchProgram& scratch, RdbVersion primary, bool allow_newer_rdb) {
  if (!scratch.can_read(primary)) {
    throw Error(
        ErrorKind::refused,
        fmt::format("the scratch server, {}, cannot read the primary's snapshots, which are {}",
                    scratch.name(), primary.header()),
        {.advice = "name a matching server with --redis-server, or switch rewrites off with "
                   "--auto-aof-rewrite-percentage 0"});
  }
  if (!allow_newer_rdb) require_no_newer(scratch.rdb, primary);
}

}  // namespace aofkit
