#include "tools/aofd/http/metrics.h"

#include <algorithm>

#include <aofkit/core/format.h>
#include <aofkit/core/text_encoding.h>

#include "tools/aofd/health.h"

namespace aofkit::cli {
namespace {

/// Prometheus's text format. Its own library has no static build in Debian.
class Metrics {
 public:
  /// For the values that follow.
  void label_with(const std::map<std::string, std::string>& labels) {
    labels_.clear();
    for (const auto& [name, value] : labels) {
      labels_ += fmt::format("{}{}=\"", labels_.empty() ? '{' : ',', name);
      for (const char letter : value) {
        if (letter == '"' || letter == '\\' || letter == '\n') labels_ += '\\';
        labels_ += letter == '\n' ? 'n' : letter;
      }
      labels_ += '"';
    }
    if (!labels_.empty()) labels_ += '}';
  }

  template <class Number>
  void gauge(std::string_view name, std::string_view help, Number value) {
    add(name, help, "gauge", static_cast<double>(value));
  }

  /// What is not known is left out, rather than shown as 0.
  template <class Number>
  void gauge(std::string_view name, std::string_view help, const std::optional<Number>& value) {
    if (value) gauge(name, help, *value);
  }

  void counter(std::string_view name, std::string_view help, std::uint64_t value) {
    add(name, help, "counter", static_cast<double>(value));
  }

  [[nodiscard]] std::string text() const {
    std::string all;
    for (const Family& family : families_) all += family.lines;
    return all;
  }

 private:
  struct Family {
    std::string_view name;
    std::string lines;
  };

  void add(std::string_view name, std::string_view help, std::string_view type, double value) {
    auto family = std::ranges::find(families_, name, &Family::name);
    if (family == families_.end()) {
      family = families_.insert(
          family,
          {name, fmt::format("# HELP aofd_{0} {1}\n# TYPE aofd_{0} {2}\n", name, help, type)});
    }
    family->lines += fmt::format("aofd_{}{} {}\n", name, labels_, value);
  }

  std::vector<Family> families_;
  std::string labels_;
};

double seconds_or_zero(const std::optional<Instant>& instant) {
  return as_seconds(instant.value_or(Instant{}).time_since_epoch());
}

void add_sizes(Metrics& metrics, const View& view) {
  const ByteCount size = total_size(view.parts);
  metrics.gauge("size_bytes", "Size of the base and the incrs.", size);
  metrics.gauge("base_size_bytes", "Size of the base.", view.base_size());
  metrics.gauge("incr_size_bytes", "Size of the incrs.", size - view.base_size());
}

void add_directory(Metrics& metrics, const DaemonStatus& status) {
  const DirectoryStatus& directory = status.directory;
  const bool is_present = directory.view && !directory.view->parts.empty();
  metrics.gauge("directory_present", "Whether there is an AOF to watch.", is_present);
  if (directory.in_use != Answer::unknown) {
    metrics.gauge("directory_in_use", "Whether a server or aofd is writing the AOF.",
                  directory.in_use == Answer::yes);
  }
  if (const View* const view = status.whole_view()) {
    add_sizes(metrics, *view);
    metrics.gauge("growth_ratio", "Growth since the last rewrite; 1 is a doubling.",
                  *status.growth() / 100);
  }
  if (is_present) {
    metrics.gauge("history_size_bytes", "Size of the history files.",
                  total_size(directory.view->history));
    metrics.gauge("incr_files", "Number of incrs in the manifest.",
                  directory.view->manifest.incrs.size());
  }
  metrics.gauge("disk_free_bytes", "Free space on the AOF's disk.", directory.free_bytes);
  metrics.gauge("stale_temp_bytes", "Size of the temp files that no process has open.",
                directory.stale_temp_bytes);
}

void add_rewrites(Metrics& metrics, const DaemonStatus& status) {
  const RewriteStatus& rewrite = status.rewrite;
  metrics.counter("rewrites_total", "New bases since aofd started.", status.directory.rewrites);
  metrics.gauge("rewrite_in_progress", "Whether a rewrite is under way.", rewrite.in_progress);
  if (status.whole_view() != nullptr) {
    metrics.gauge("rewrite_consecutive_failures", "Rewrites that have failed in a row.",
                  rewrite.consecutive_failures);
    metrics.gauge("rewrite_last_success_timestamp_seconds",
                  "When the base was written; 0 if no rewrite has made one.",
                  seconds_or_zero(rewrite.last_success));
  }
  metrics.counter("rewrite_failures_total",
                  "Rewrites that have failed since aofd started, with those in a row before that.",
                  rewrite.failures);
  metrics.gauge("rewrite_backoff_seconds", "The wait after the latest failure.",
                as_seconds(rewrite.delay));
  metrics.gauge("rewrite_next_try_timestamp_seconds", "When the backoff ends; 0 if there is none.",
                seconds_or_zero(rewrite.next_try));
  if (!status.server) return;
  metrics.gauge("server_up", "Whether the server answers.", status.server->is_connected);
  if (!status.server->is_connected) return;
  metrics.gauge("server_is_owner", "Whether that server writes this directory.",
                status.server->is_owner);
  metrics.gauge("server_loading", "Whether the server is loading its data.",
                status.server->is_loading);
}

void add_contents(Metrics& metrics, const ArchiveContents& contents) {
  metrics.gauge("archive_gaps", "Breaks and gaps in the archive.", contents.gaps);
  metrics.gauge("archive_generations", "Generations in the archive.", contents.generations);
  metrics.gauge("archive_size_bytes", "Size of the archive with its history.", contents.size);
  if (!contents.newest) return;
  metrics.gauge("archive_oldest_restorable_timestamp_seconds",
                "The earliest time that can be restored.",
                unix_seconds(contents.restorable.front().from));
  metrics.gauge("archive_newest_restorable_timestamp_seconds",
                "The latest time that can be restored.", unix_seconds(*contents.newest));
}

void add_archive(Metrics& metrics, const DaemonStatus& status, const ArchiveStatus& archive) {
  metrics.gauge("archive_healthy", "Whether the newest second can be restored.",
                archive_problems_in(status).empty());
  metrics.gauge("replica_link_up", "Whether the primary is streaming.", archive.is_connected);
  metrics.gauge("archive_lag_bytes", "What the source has written and the archive lacks.",
                archive.lag_bytes);
  metrics.gauge("archive_lag_seconds", "Time since the archive last held everything.",
                as_seconds(status.archive_lag()));
  metrics.gauge("archive_last_success_timestamp_seconds",
                "When the archive last held everything; 0 if not yet.",
                seconds_or_zero(archive.last_success.value_or(ClockReading{}).now));
  metrics.gauge("archive_disk_free_bytes", "Free space on the archive's disk.",
                status.archive_free_bytes);
  if (status.archive_created) {
    metrics.gauge("archive_created_timestamp_seconds",
                  "When this aofd found no archive, and created one.",
                  seconds_or_zero(status.archive_created));
  }
  if (archive.clock_skew) {
    metrics.gauge("clock_skew_seconds", "How far the server's clock is ahead of aofd's.",
                  archive.clock_skew->count());
  }
  if (status.contents) add_contents(metrics, *status.contents);
  if (const auto outlook = status.disk_outlook(); outlook && outlook->full_in) {
    metrics.gauge("archive_disk_full_in_seconds",
                  "When the archive's growth fills its disk, unless retention holds it before.",
                  as_seconds(*outlook->full_in));
  }
}

void add_store(Metrics& metrics, const DaemonStatus& status, const ShippingStatus& store,
               bool is_healthy) {
  metrics.gauge("store_healthy", "Whether the store reads back, and is within --store-max-lag.",
                is_healthy);
  metrics.gauge("store_read_back",
                "Whether the last look at the store arrived at what was shipped.",
                store.misread.empty());
  metrics.gauge("store_up", "Whether the last try at shipping worked.", store.problem.empty());
  metrics.gauge("store_lag_bytes", "What the archive has and the store lacks.", store.lag_bytes);
  metrics.gauge("store_lag_seconds", "Time since the store last held all of the archive's writes.",
                as_seconds(status.store_lag(store)));
  metrics.gauge("store_last_success_timestamp_seconds",
                "When the store last held all of the archive's writes; 0 if not yet.",
                seconds_or_zero(store.last_success.value_or(ClockReading{}).now));
  metrics.gauge("store_other_writer", "Whether another aofd ships to the same store.",
                store.has_rival);
  metrics.counter("store_objects_total", "Objects shipped since aofd started.", store.objects);
  metrics.counter("store_bytes_total", "Their size in the store.", store.stored_bytes);
}

/// Of two, the plain series has the worse or the sum, and each has one with its URL.
void add_stores(Metrics& metrics, const DaemonStatus& status,
                const std::map<std::string, std::string>& labels) {
  ShippingStatus whole = status.stores.front();
  for (const StoreStatus& other : std::span{status.stores}.subspan(1)) {
    add_shipping(whole, other);
    whole.misread += other.misread;
    whole.problem += other.problem;
    whole.has_rival = whole.has_rival || other.has_rival;
  }
  add_store(metrics, status, whole, store_problems_in(status).empty());
  for (std::size_t index = 0; status.stores.size() > 1 && index < status.stores.size(); ++index) {
    auto own = labels;
    own["store_url"] = to_json_text(status.stores[index].url);
    metrics.label_with(own);
    add_store(metrics, status, status.stores[index], problems_of_store(status, index).empty());
  }
  metrics.label_with(labels);
}

void add_drill(Metrics& metrics, const DrillStatus& drill) {
  metrics.gauge("drill_in_progress", "Whether a drill or a reading of the checksums is under way.",
                drill.is_running);
  if (drill.drill_every) {
    metrics.gauge("drill_interval_seconds", "The value of --drill-every.",
                  as_seconds(*drill.drill_every));
  }
  if (drill.next) {
    metrics.gauge("drill_due_timestamp_seconds",
                  "When the next drill or reading of the checksums is or was due.",
                  seconds_or_zero(drill.next));
  }
  if (!drill.last) return;
  const DrillRecord& last = *drill.last;
  metrics.gauge("drill_ok", "Whether the last drill or reading of the checksums found no damage.",
                last.faults.empty());
  metrics.gauge("drill_complete", "Whether it could do all that it was meant to.",
                last.skipped.empty());
  metrics.gauge("drill_last_timestamp_seconds", "When it ended.", seconds_or_zero(last.finished));
  metrics.gauge("drill_duration_seconds", "How long it took.", as_seconds(last.took));
  if (!last.last_load) return;
  metrics.gauge("drill_last_load_timestamp_seconds",
                "When a drill last had a server load the newest second.",
                seconds_or_zero(last.last_load->at));
  metrics.gauge("drill_keys", "The keys that it loaded.", last.last_load->keys);
  metrics.gauge("drill_recovery_seconds", "How long that restore and load took.",
                as_seconds(last.last_load->recovery_time));
}

void add_all(Metrics& metrics, const DaemonStatus& status,
             const std::map<std::string, std::string>& labels) {
  if (!status.cluster) add_directory(metrics, status);
  add_rewrites(metrics, status);
  if (status.archive) add_archive(metrics, status, *status.archive);
  if (!status.stores.empty()) add_stores(metrics, status, labels);
  if (status.drill) add_drill(metrics, *status.drill);
}

void add_server(Metrics& metrics, const NamedStatus& server) {
  const DaemonStatus& status = *server.status;
  auto labels = server.labels;
  if (!server.name.empty()) labels["server"] = server.name;
  metrics.label_with(labels);
  metrics.gauge("healthy", "Whether /healthz answers 200.", problems_in(status).empty());
  if (status.is_stale || !status.why_not_running.empty()) return;
  if (status.cluster) {
    metrics.gauge("cluster_shards", "Shards that this aofd archives.", status.shards.size());
  }
  add_all(metrics, status, labels);
  for (const ShardStatus& shard : status.shards) {
    labels["shard"] = shard.standing.record.name;
    metrics.label_with(labels);
    metrics.gauge("shard_slots", "Slots that the shard serves.",
                  count_slots(shard.standing.record.slots));
    if (shard.own) add_all(metrics, *shard.own, labels);
  }
}

}  // namespace

std::string status_to_metrics(const std::vector<NamedStatus>& servers) {
  Metrics metrics;
  for (const NamedStatus& server : servers) add_server(metrics, server);
  return metrics.text();
}

}  // namespace aofkit::cli
