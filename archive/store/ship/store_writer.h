#pragma once

#include <set>

#include <aofkit/archive/retention/retention_policy.h>
#include <aofkit/archive/store/ship/generation_upload.h>

namespace aofkit {

struct StoreWriterOptions {
  std::vector<AgeRecipient> recipients;
  /// History that the store's retention would drop at once is not shipped.
  std::optional<Duration> keep;
  bool dry_run = false;
  const Clock* clock = &wall_clock();
  /// Is shown the first listing.
  std::function<void(const Catalog&)> on_listed = [](const Catalog& /*catalog*/) {};
  TierRules rules;  ///< Beside `keep`.
};

void require_keys_if_encrypted(const ObjectStore& store, const Catalog& catalog,
                               std::span<const AgeRecipient> recipients);

/// Starts from what a first listing shows.
Destination destination_in(ObjectStore& store, const Catalog& catalog,
                           const StoreWriterOptions& options);

/// One writer of a store. It lists the store once, and later each generation that it takes up. It
/// only adds. After `SourceChanged`, make a new one; after any other Error it may be used again.
class StoreWriter {
 public:
  /// Refuses to write in the clear to a store that has encrypted data.
  StoreWriter(ObjectStore& store, StoreWriterOptions options);

  /// Of the listed generation that ended last, and not in the future. Only before `ship`.
  [[nodiscard]] std::optional<Marker> newest_marker() const;

  /// What the store has already goes on first, and then the rest from the newest back. Returns the
  /// damage that kept any of it from being shipped.
  std::vector<Error> ship(const std::vector<LocalGeneration>& all, const Round& round);

  /// Ships only the newest writes: under the generation before, if their own base is not there yet.
  /// False if they have to wait for it.
  bool keep_up(const std::vector<LocalGeneration>& all);

  /// The folders of those that there is no more to ship of.
  [[nodiscard]] const std::set<std::string>& finished() const { return finished_; }
  /// Those of them that the store must have, unless its retention has dropped them.
  [[nodiscard]] const std::set<std::string>& stored() const { return stored_; }
  void note_turn(std::uint64_t turn) { destination_.turn = static_cast<std::uint32_t>(turn); }
  void note_dropped(const std::vector<std::string>& folders);
  [[nodiscard]] ByteCount unshipped_bytes(const std::vector<LocalGeneration>& all) const;
  /// What a restore of the newest state must arrive at.
  [[nodiscard]] const std::optional<ShippedEnd>& end() const { return end_; }
  /// What it has put since the last call.
  std::vector<ListedObject> take_unconfirmed() {
    return std::exchange(destination_.unconfirmed, {});
  }
  /// As of the listing, with all that it has added since.
  [[nodiscard]] std::uint64_t objects_in_store() const {
    return catalog_.objects + shipped().objects;
  }
  [[nodiscard]] const Shipped& shipped() const { return destination_.shipped; }
  [[nodiscard]] std::optional<std::uint64_t> last_turn() const { return catalog_.last_turn; }
  /// Those that it found in the store, and those that it has begun since.
  [[nodiscard]] std::size_t generations_known() const { return generations_known_; }

 private:
  GenerationUpload& upload_of(const LocalGeneration& local);
  [[nodiscard]] bool is_past_keeping(std::size_t index,
                                     const std::vector<LocalGeneration>& all) const;
  [[nodiscard]] std::optional<Marker> marker_in(const std::string& folder) const;
  void note_other_keys(const LocalGeneration& oldest);
  void note_others(const std::vector<LocalGeneration>& all);

  StoreWriterOptions options_;
  Catalog catalog_;
  Destination destination_;
  std::map<std::string, GenerationUpload> uploads_;
  std::set<std::string> finished_;
  std::set<std::string> stored_;
  std::optional<ShippedEnd> end_;
  bool is_listing_fresh_ = true;
  std::size_t generations_known_ = catalog_.generations.size();
};

}  // namespace aofkit
