#pragma once

#include <set>

#include <aofkit/archive/store/ship/generation_shipment.h>

namespace aofkit {

struct ShipperOptions {
  std::vector<AgeRecipient> recipients;
  /// History that the store's retention would drop at once is not shipped.
  std::optional<Duration> keep;
  bool dry_run = false;
  const Clock* clock = &wall_clock();
  /// Is shown the one listing.
  std::function<void(const Catalog&)> on_listed = [](const Catalog& /*catalog*/) {};
};

/// One writer of a store. It lists the store once, and then only adds to it. After `SourceChanged`,
/// make a new one; after any other Error it may be used again.
class Shipper {
 public:
  /// Refuses to write in the clear to a store that has encrypted data.
  Shipper(ObjectStore& store, ShipperOptions options);

  /// What the store has already goes on first, and then the rest from the newest back. Returns the
  /// damage that kept any of it from being shipped.
  std::vector<Error> ship(const std::vector<Cargo>& all, const Round& round);

  /// Ships only the newest writes: under the generation before, if their own base is not there yet.
  /// False if they have to wait for it.
  bool keep_up(const std::vector<Cargo>& all);

  /// The folders of those that there is no more to ship of.
  [[nodiscard]] const std::set<std::string>& finished() const { return finished_; }
  [[nodiscard]] ByteCount unshipped_bytes(const std::vector<Cargo>& all) const;
  /// The last second of a generation that can be restored from the store, if there is one.
  [[nodiscard]] std::optional<UnixTime> last_second_of(const std::string& folder) const;

  /// Asks the store whether it still has what is being added to.
  [[nodiscard]] bool is_still_there() const;
  /// As of the listing, with all that it has added since.
  [[nodiscard]] std::uint64_t objects_in_store() const {
    return catalog_.objects + shipped().objects;
  }
  [[nodiscard]] const Shipped& shipped() const { return destination_.shipped; }
  [[nodiscard]] std::uint64_t last_turn() const { return catalog_.last_turn; }
  /// Those that it found in the store, and those that it has begun since.
  [[nodiscard]] std::size_t generations_known() const { return generations_known_; }

 private:
  GenerationShipment& shipment_of(const Cargo& cargo);
  [[nodiscard]] bool is_past_keeping(const Cargo& cargo, const std::vector<Cargo>& all) const;

  ShipperOptions options_;
  Catalog catalog_;
  Destination destination_;
  std::map<std::string, GenerationShipment> shipments_;
  std::set<std::string> finished_;
  std::map<std::string, UnixTime> last_seconds_;
  std::size_t generations_known_ = catalog_.generations.size();
};

}  // namespace aofkit
