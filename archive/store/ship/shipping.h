#pragma once

#include <atomic>
#include <stop_token>

#include <aofkit/archive/store/ship/shipper.h>
#include <aofkit/archive/store/ship/turns.h>
#include <aofkit/archive/timeline/clock_steps.h>
#include <aofkit/archive/timeline/time_set.h>
#include <aofkit/core/guarded.h>
#include <aofkit/core/log.h>

namespace aofkit {

struct ShippingOptions {
  std::string url;
  StoreAccess access;
  std::vector<AgeRecipient> recipients;
  Duration interval = std::chrono::seconds{10};
  Duration idle_interval = std::chrono::minutes{1};  ///< While nothing is written.
  std::optional<Duration> keep;
  /// How often it looks whether enough has come to be shipped before the interval is over.
  Duration look_interval = std::chrono::milliseconds{500};
  const Clock* clock = &wall_clock();
  Log log = [](LogLevel, const std::string&) {};
};

struct ShippingStatus {
  std::string url;
  bool is_encrypted = false;
  std::string problem;      ///< Why the last try failed.
  bool is_refused = false;  ///< That problem will not pass by itself.
  bool has_rival = false;   ///< Another aofd ships to the same store.
  bool is_crowded = false;  ///< It has half the objects that a reader takes, and no retention.
  std::string undeletable;  ///< Why retention could not remove something.
  std::optional<ByteCount> lag_bytes;
  std::optional<ClockReading>
      last_success;  ///< When the store last held all of the archive's writes.
  TimeSet restorable;
  std::uint64_t objects = 0;  ///< These two since the start.
  ByteCount stored_bytes = 0;
};

/// Ships an archive to a store for as long as it runs. It only reads the archive's files, on its
/// own thread, so the archive's writer never waits for it.
class Shipping {
 public:
  /// Throws a usage Error for a URL or an environment that makes no sense.
  Shipping(FileSystem& files, Location archive, ShippingOptions options);

  /// When asked to stop it ships the rest, for a few seconds at most. Failures go in its status.
  void run(const std::stop_token& stop);

  // These two from any thread.
  [[nodiscard]] ShippingStatus status() const { return status_.get(); }
  /// Whether the store has all that it will ever get of this generation.
  [[nodiscard]] bool is_done_with(const PartList& generation) const;

 private:
  [[nodiscard]] Duration uptime() const { return options_.clock->uptime(); }
  [[nodiscard]] std::vector<Cargo> look_at_archive() const;
  void connect();
  void step(bool is_last);
  void ship(const std::vector<Cargo>& all, ClockReading looked_at, bool is_last);
  void take_stock();
  void note_holdings();
  void look_for_rival();
  void expire();
  void note_progress(const std::vector<Cargo>& all, std::optional<ClockReading> complete_at);
  void note_outcome(const std::optional<Error>& failure);

  FileSystem& files_;
  Location archive_;
  ShippingOptions options_;
  std::atomic<Duration> give_up_at_{Duration::max()};
  std::unique_ptr<ObjectStore> store_;
  std::optional<Shipper> shipper_;
  std::optional<Turns> turns_;
  std::optional<Catalog> unread_listing_;
  Shipped counted_;
  // When each is next due, by the uptime.
  Duration next_round_{};
  Duration next_idle_round_{};
  Duration next_look_{};
  Duration next_expiry_{};
  Duration rival_until_{};
  std::size_t generations_dropped_ = 0;
  std::string last_cause_;
  TimeSet expired_;
  Guarded<ShippingStatus> status_;
  Guarded<std::set<std::string>> finished_;
};

}  // namespace aofkit
