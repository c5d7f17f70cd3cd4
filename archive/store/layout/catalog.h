#pragma once

// What one listing of a store shows.

#include <map>

#include <aofkit/archive/store/backend/object_store.h>
#include <aofkit/archive/store/layout/object_names.h>

namespace aofkit {

struct ListedGeneration {
  UnixTime from;
  std::vector<MarkerName> markers;
  std::map<PartKey, std::vector<Piece>> pieces;
  std::vector<std::string> strays;  ///< Such as what a killed upload left.
  Instant modified;                 ///< Of its newest object, by the store's clock.
  ByteCount stored_size = 0;
  /// Of its pieces it has only those that show how far it reaches.
  bool is_brief = false;

  /// Empty if it has none.
  [[nodiscard]] std::span<const Piece> pieces_of(PartKey part) const;
};

inline constexpr std::uint64_t kMostObjects = 5'000'000;

struct Catalog {
  enum class Limit { most_objects, none };
  using Visit =
      std::function<void(const std::string& folder, const ListedGeneration&, bool is_held)>;

  /// Throws for a store of a later format, one with more objects than the limit, and a listing that
  /// is known to have ended early. In a large store, each generation is made brief once `visit` has
  /// seen it whole.
  static Catalog of(ObjectStore& store, Limit limit = Limit::most_objects, const Visit& visit = {});
  /// Of one generation's folder alone.
  static Catalog of(ObjectStore& store, const std::string& folder);

  void add(const ListedObject& object);
  /// With all its pieces, for which it may list the folder again. Empty if there is none.
  [[nodiscard]] ListedGeneration whole(ObjectStore& store, const std::string& folder) const;

  std::map<std::string, ListedGeneration> generations;
  std::optional<std::uint64_t> last_turn;
  std::map<std::string, std::vector<ReachNote>> notes;  ///< By generation.
  std::uint64_t objects = 0;                            ///< Without those.
  bool has_encrypted_data = false;
};

}  // namespace aofkit
