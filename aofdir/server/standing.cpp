#include <aofkit/aofdir/server/standing.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

/// A link that fails without a word counts as up until `repl-timeout`. A primary pings every ten
/// seconds, so that a shorter silence than that proves nothing.
bool has_timed_out(Client& server, Duration silence) {
  if (silence > 12s) return true;
  const auto timeout = parse_number<int>(server.config("repl-timeout").value_or(""));
  return timeout && silence + 2s >= std::chrono::seconds{*timeout};
}

}  // namespace

bool is_in_the_minority(std::string_view nodes) {
  constexpr std::size_t kFirstSlotField = 8;
  int primaries = 0;
  int in_reach = 0;
  for (const std::string_view line : split(nodes, '\n')) {
    const auto fields = split(trimmed(line), ' ');
    if (fields.size() <= kFirstSlotField || !contains(fields[2], "master")) continue;
    ++primaries;
    if (!contains(fields[2], ",fail")) ++in_reach;
  }
  return primaries > 0 && in_reach <= primaries / 2;
}

std::optional<Doubt> StandingProbe::doubt_of_replica(Client& server, const ServerInfo& info,
                                                     Duration uptime) {
  if (info.text("master_link_status") == "up") {
    silence_then_ = std::chrono::seconds{info.number("master_last_io_seconds_ago")};
    return std::nullopt;
  }
  Doubt doubt{fmt::format("{} whose link to its primary, {}:{}, is down",
                          was_replica_ || !last_sound_
                              ? "it is a replica"
                              : "it has been replaced as primary, and is now a replica",
                          printable(info.text("master_host")), info.number("master_port")),
              last_sound_};
  if (doubt_) return doubt_;
  // This is -1 if the link was never up.
  const std::chrono::seconds down_for{info.number("master_link_down_since_seconds")};
  if (!last_sound_ && down_for >= 0s) doubt.since = uptime - down_for - 1s;
  if (last_sound_ && was_replica_ && has_timed_out(server, silence_then_)) {
    doubt.since = *last_sound_ - silence_then_ - 1s;
  }
  return doubt;
}

std::optional<Doubt> StandingProbe::probe(Client& server, Duration uptime) {
  const ServerInfo info = server.info("replication");
  stream_offset_ =
      static_cast<std::uint64_t>(std::max<std::int64_t>(info.number("master_repl_offset"), 0));
  const bool is_replica = info.text("role") != "master";
  std::optional<Doubt> found = is_replica ? doubt_of_replica(server, info, uptime) : std::nullopt;
  if (!found && may_ask_cluster_) {
    const Reply state = server.call({"CLUSTER", "INFO"});
    may_ask_cluster_ = !state.is_error || state.text.starts_with("LOADING");
    if (contains(state.text, "cluster_state:fail") &&
        is_in_the_minority(server.call({"CLUSTER", "NODES"}).text)) {
      found = {"it is cut off from most of its cluster, which may have replaced it", last_sound_};
    }
  }
  was_replica_ = is_replica;
  if (!found) last_sound_ = uptime;
  return doubt_ = found;
}

std::optional<Doubt> StandingProbe::note_silence() {
  may_ask_cluster_ = true;
  if (!doubt_ && was_replica_) {
    doubt_ = {"it is a replica, and its primary goes on while it does not answer", last_sound_};
  }
  return doubt_;
}

}  // namespace aofkit
