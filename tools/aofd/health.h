#pragma once

#include "tools/aofd/status.h"

namespace aofkit::cli {

/// Something that is wrong, or worth a warning. Health, the status, the page and the metrics all
/// take theirs from here, and `text` alone words them.
struct Problem {
  enum class Kind {
    // The detail of these is what a thread of aofd has reported.
    directory,
    server,
    source,
    archive,
    store,
    drill,
    rewrites,
    shard,
    other,
    stale_status,
    not_running,
    server_is_stopped,
    server_logs_nothing,
    archive_is_behind,
    archive_is_unreadable,
    generation_is_damaged,
    base_never_loads,
    base_needs_mending,
    window_has_stopped,
    clock_repeats_seconds,
    no_shared_second,
    archive_was_created,
    seconds_are_lost,
    store_is_behind,
    store_lacks_backlog,
    store_lacks_shared_second,
    store_has_rival,
    store_is_crowded,
    rewrites_fail,
    no_room_for_rewrite,
    drill_broke_off,
    drill_left_out,
  };

  Kind kind = Kind::other;
  std::string detail;
  std::string shard;
  std::string store;  ///< Its URL, if there are two.

  [[nodiscard]] std::string text() const;
  bool operator==(const Problem&) const = default;
};

using Problems = std::vector<Problem>;

std::vector<std::string> texts_of(const Problems& problems);

/// Those that `find` gives for each server, after its name.
std::vector<std::string> texts_about(const std::vector<NamedStatus>& servers,
                                     Problems (*find)(const DaemonStatus&));

/// The one verdict: why a restore of the newest second would fail or be stale, or why aofd cannot
/// do its other work. Empty if it is healthy.
Problems problems_in(const DaemonStatus& status);

/// Those of them that keep the archive from being restorable.
Problems archive_problems_in(const DaemonStatus& status);

/// Those of them that concern the stores. One that is away for a short while is only a warning.
Problems store_problems_in(const DaemonStatus& status);
Problems problems_of_store(const DaemonStatus& status, std::size_t index);

/// What is wrong with the directory and its rewrites, whether or not there is an archive.
Problems rewrite_problems_in(const DaemonStatus& status);

/// Damage that the last drill found, and that a restore of the newest second does not meet.
Problems old_damage_in(const DaemonStatus& status);

Problems problems_of_shard(const ShardStatus& shard);

/// The seconds of the last day that neither the archive nor the store has.
std::optional<Problem> recent_loss_in(const DaemonStatus& status);

/// What the operator should know, though it is no fault yet.
Problems warnings_in(const DaemonStatus& status);

}  // namespace aofkit::cli
