#pragma once

#include <map>

#include <aofkit/aofdir/io/clock.h>
#include <aofkit/archive/store/layout/stored_generation.h>
#include <aofkit/archive/store/ship/part_upload.h>

namespace aofkit {

/// The last bytes that a writer has got into a store.
struct ShippedEnd {
  std::string folder;
  Seq incr;
  Joint tip;
  Instant through;
  bool is_cut_short = false;
};

struct Round {
  /// Idle notes alone are not worth a request.
  bool skips_idle_notes = false;
  /// A marker says where the generation ends now, so that a loss of its last piece would show.
  bool is_last = false;
  Progress progress;  ///< Its `total` is 0.
  /// During a long upload: whether other shipping is due, and that shipping.
  std::function<bool()> is_overdue = [] { return false; };
  std::function<void()> keep_up;
};

/// What a store holds of one generation, and the shipping of the rest: pieces first, and then a
/// marker if the last one no longer describes it.
class GenerationUpload {
 public:
  /// `listed` is its folder.
  GenerationUpload(Destination& destination, std::string folder, ListedGeneration listed);

  /// Throws a `damaged` Error if the base is not as it was written.
  void ship(const LocalGeneration& local, const Round& round, const Clock& clock);

  [[nodiscard]] bool is_marked() const { return marked_.has_value(); }
  /// Whether retention has thinned it, or it has gone cold.
  [[nodiscard]] bool is_set_aside() const { return is_set_aside_; }
  /// Where its own last part ends in the store. Only after `ship`.
  [[nodiscard]] ShippedEnd end() const;
  [[nodiscard]] ByteCount unshipped_bytes(const LocalGeneration& local) const;
  /// Whether the store has the data of a part that ends at damage, up to that.
  [[nodiscard]] bool is_cut_short() const;

 private:
  [[nodiscard]] Marker describe(const LocalGeneration& local) const;
  [[nodiscard]] bool can_extend(const LocalGeneration& local) const;
  [[nodiscard]] bool is_news(const Marker& marker) const;
  void put_marker(const Marker& marker);

  Destination& destination_;
  std::string folder_;
  ListedGeneration listed_;
  std::map<PartKey, PartUpload> parts_;
  std::optional<Marker> marked_;                        // As a reader would see it.
  std::optional<std::pair<PartKey, Joint>> their_end_;  // Of the writer who led until now.
  WriterId writer_;  // Its own, so that no marker can share a number with an earlier one.
  Revision last_revision_;
  bool is_own_marker_ = false;
  bool has_extensions_ = false;
  bool is_set_aside_ = false;
  Fingerprint parent_{};
};

}  // namespace aofkit
