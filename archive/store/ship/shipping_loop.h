#pragma once

#include <atomic>
#include <stop_token>

#include <aofkit/aofdir/locate/view_cache.h>
#include <aofkit/archive/store/ship/read_back.h>
#include <aofkit/archive/store/ship/store_record.h>
#include <aofkit/archive/store/ship/store_writer.h>
#include <aofkit/archive/store/ship/writer_beacon.h>
#include <aofkit/archive/timeline/clock_steps.h>
#include <aofkit/archive/timeline/time_set.h>
#include <aofkit/core/guarded.h>
#include <aofkit/core/log.h>
#include <aofkit/core/warnings.h>
#include <aofkit/rewrite/backoff.h>

namespace aofkit {

struct ShippingOptions {
  std::string url;
  StoreAccess access;
  std::vector<AgeRecipient> recipients;
  Duration interval = std::chrono::seconds{10};
  Duration idle_interval = std::chrono::minutes{1};  ///< While nothing is written.
  Duration max_lag = std::chrono::minutes{5};
  std::optional<Duration> keep;
  Tiers tiers;  ///< Beside `keep`.
  /// For a member of a cluster: what the whole needs of it. It may read the whole store, and throw.
  /// Nothing if it is to be asked again soon.
  std::function<std::optional<TierRules>(const StoreAccess&)> rules_of_cluster;
  std::string other_url;  ///< Of the archive's other store, if it has two.
  /// For a member of a cluster: a folder, relative to its store, that shows the whole to be there.
  std::string witness;
  /// How often it looks whether enough has come to be shipped before the interval is over.
  Duration look_interval = std::chrono::milliseconds{500};
  const Clock* clock = &wall_clock();
  Log log = [](LogLevel, const std::string&) {};
  /// Whether no history may go for now.
  std::function<bool()> keeps_history = [] { return false; };
  /// When the archive last held all that its source had written, as an uptime.
  std::function<std::optional<Duration>()> archived_until = [] { return std::nullopt; };
};

struct ShippingStatus {
  std::string url;
  bool is_encrypted = false;
  std::string problem;      ///< Why the last try failed.
  bool is_refused = false;  ///< That problem will not pass by itself.
  /// Why the last reading did not arrive at what was shipped.
  std::string misread = "it has not been read back yet";
  bool has_rival = false;   ///< Another aofd ships to the same store.
  bool is_crowded = false;  ///< It has half the objects that a reader takes, and no retention.
  Warnings warnings;
  std::optional<ByteCount> lag_bytes;
  /// When the store last held all of the archive's writes, as a reading has shown.
  std::optional<ClockReading> last_success;
  std::optional<Duration> holds_until;  ///< The `archived_until` of that moment.
  ShardTimes times;                     ///< As of the last reading.
  std::optional<Duration> looked_at;    ///< An uptime.
  std::uint64_t objects = 0;            ///< These two since the start.
  ByteCount stored_bytes = 0;
};

/// Ships an archive to a store for as long as it runs, and reads back what it has shipped. It has
/// its own thread, so the archive's writer never waits for it.
class ShippingLoop {
 public:
  /// Throws a usage Error for a URL or an environment that makes no sense.
  ShippingLoop(FileSystem& files, Location archive, ShippingOptions options);

  /// When asked to stop it ships the rest, for a few seconds at most. Failures go in its status.
  void run(const std::stop_token& stop);
  /// In place of `run`, for an archive that nothing writes: whether the store then has all of it.
  bool ship_once();

  // These two from any thread.
  [[nodiscard]] ShippingStatus status() const { return status_.get(); }
  /// Whether the store has all that it will ever get of this generation.
  [[nodiscard]] bool is_done_with(const PartList& generation) const;

 private:
  struct Moment : ClockReading {
    std::optional<Duration> archived_until;
  };

  [[nodiscard]] Moment now() const {
    return {read_clocks(*options_.clock), options_.archived_until()};
  }
  [[nodiscard]] Duration uptime() const { return options_.clock->uptime(); }
  std::shared_ptr<const std::vector<LocalGeneration>> look_at_archive();

  void read_record();
  void connect();
  void take_turn();
  void guarded_step(bool is_last);
  void step(bool is_last);
  void ship(const std::vector<LocalGeneration>& all, Moment looked_at, bool is_last);
  void look_at_own_work();

  void judge(StoreReading reading);
  void start_over();
  void look_for_rival();
  void expire();
  void warn(std::string_view topic, const std::string& text);
  void note_progress(const std::vector<LocalGeneration>& all);
  void note_misread(const std::optional<Error>& fault, ShardTimes times);
  void note_outcome(const std::optional<Error>& failure);

  FileSystem& files_;
  Location archive_;
  ShippingOptions options_;
  std::atomic<Duration> give_up_at_{Duration::max()};
  std::unique_ptr<ObjectStore> store_;
  ViewCache views_;
  std::shared_ptr<std::vector<LocalGeneration>> local_generations_;
  std::optional<StoreWriter> store_writer_;
  std::optional<ReadBack> read_back_;
  std::optional<WriterBeacon> beacon_;
  std::optional<StoreRecord> record_;  // As the archive has it.
  Shipped counted_;
  std::optional<Moment> complete_at_;  // By the writer's own account.
  Backoff restarts_;
  std::set<std::string> shipped_again_;  // Older generations in which a reading found a loss.

  // When each is next due, by the uptime.
  Duration next_round_{};
  Duration next_idle_round_{};
  Duration next_reading_{};
  Duration next_look_for_rival_{};
  Duration next_expiry_{};
  Duration rival_until_{};
  std::size_t generations_dropped_ = 0;
  std::string last_cause_;

  Guarded<ShippingStatus> status_;
  mutable Guarded<std::set<std::string>> finished_;
};

}  // namespace aofkit
