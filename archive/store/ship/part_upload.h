#pragma once

#include <vector>

#include <aofkit/aofdir/codec/crc64.h>
#include <aofkit/aofdir/scan/marks.h>
#include <aofkit/archive/store/layout/object_names.h>
#include <aofkit/archive/store/ship/local_generation.h>
#include <aofkit/archive/store/ship/uploader.h>

namespace aofkit {
// Where a part is cut into pieces: at marks, and inside a batch only where that is too large.

struct Cut {
  Offset at;
  Crc64 crc;  ///< Of all of the part before it.
  Reach reach;
};

/// Goes through one part, which may grow, from one cut to the next. It can be copied.
class Cutter {
 public:
  Cutter() = default;
  /// Goes on from a cut that an earlier run made.
  Cutter(const LocalPart& local, const Cut& from);

  /// Nothing at the end, at an unfinished batch, or at one that is not as its mark says.
  std::optional<Cut> next(const LocalPart& local);

  [[nodiscard]] const Cut& last() const { return last_; }
  /// Whether it has passed a command since the last call.
  bool take_has_commands() { return std::exchange(marks_.has_commands, false); }
  /// After `next` has given nothing: whether commands follow that no mark will ever vouch for.
  [[nodiscard]] bool has_met_damage(const LocalPart& local) const;

 private:
  void find_next_mark(const File& file, Offset end);
  [[nodiscard]] Reach reach_at_mark() const;

  Cut last_;
  MarkScan marks_;
};

// Small pieces are joined as they age, at no extra request: every 32nd starts further back, and
// so holds the 31 before it again. A reader then takes that one.

/// A piece that a later one may be joined with.
struct Joinable {
  Joint begin;
  Crc64 crc;  ///< Of the part before it.
  std::uint8_t joins = 0;
};

/// `tail` is the last pieces that make up a part, and `next` is about to follow them up to `end`.
/// Returns the new tail, whose last is what to ship in its place.
std::vector<Joinable> joined_with(std::vector<Joinable> tail, Joinable next, Offset end);

/// No piece further back than this is ever joined.
inline constexpr std::size_t kLongestTail = 96;

struct PartRound {
  /// The marker that the last piece extends, if the part is that one's last.
  Revision extends;
  bool skips_idle_notes = false;
  std::function<void()> between_pieces;
};

/// How much of one part a store holds, and the shipping of the rest.
class PartUpload {
 public:
  /// Goes on from the furthest of the `stored` pieces that the part's own bytes agree with.
  PartUpload(const LocalGeneration& local, std::size_t index, std::span<const Piece> stored);

  /// Returns with all that can be shipped in the store. After an Error it may be called again.
  void ship(const LocalGeneration& local, std::size_t index, Uploader& uploader,
            const PartRound& round);

  [[nodiscard]] Joint tip() const { return tip_; }
  [[nodiscard]] Reach reach() const { return reach_; }
  /// Whether shipping has stopped at damage.
  [[nodiscard]] bool is_cut_short(const LocalPart& local) const;

 private:
  void resume(const LocalGeneration& local, const LocalPart& source);
  void require_unchanged(const LocalPart& source) const;
  [[nodiscard]] bool is_whole(const LocalPart& source) const;

  std::vector<Piece> stored_;  // Until the first round is over.
  Cutter cutter_;
  Joint tip_;
  Crc64 tip_crc_;
  Reach reach_;

  std::vector<Joinable> tail_;
  std::string last_bytes_;
  bool has_ended_ = false;
  bool has_met_damage_ = false;
};

}  // namespace aofkit
