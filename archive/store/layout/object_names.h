#pragma once

// Builds and parses the names in a store. docs/store-format.md has their grammar.

#include <optional>
#include <string>
#include <variant>

#include <aofkit/core/units.h>

namespace aofkit {

/// What the folder of every format version starts with, and that of this one.
inline constexpr std::string_view kAnyStoreRoot = "aofkit-store-";
inline constexpr std::string_view kStoreRoot = "aofkit-store-1/";

inline constexpr std::string_view kNotePrefix = "aofkit-store-1/turns/-";

inline constexpr ByteCount kLargestPiece = 8 * kMiB;
inline constexpr ByteCount kLargestTurn = kKiB;

/// Stands for all the bytes of a part up to some offset. 0 at its start.
enum class Fingerprint : std::uint64_t {};
/// Drawn at random each time that a run takes up a generation.
enum class WriterId : std::uint64_t {};
/// Counts a generation's markers, from 1.
using Revision = Place<struct RevisionLine, std::uint32_t>;

/// A place where one piece ends and others may begin. Pieces fit where their joints are equal,
/// whoever wrote them.
struct Joint {
  Offset at;
  Fingerprint print{};

  auto operator<=>(const Joint&) const = default;
};

/// How far in time a part has come at a joint.
struct Reach {
  UnixTime stamp;   ///< The highest so far.
  Instant through;  ///< As in a mark. 0 unless the joint is a safe boundary of known time.

  [[nodiscard]] bool is_known() const { return through != Instant{}; }
  [[nodiscard]] UnixTime second() const { return std::max(stamp, second_of(through)); }
  bool operator==(const Reach&) const = default;
};

/// An object that holds a range of a part.
struct Piece {
  Joint begin;
  Joint end;
  Reach reach;
  WriterId writer{};
  std::uint32_t serial = 0;  ///< So that a second try gets a name of its own.
  /// The marker whose open part it makes longer. 0 if it counts only once something refers to it.
  Revision extends;
  std::uint32_t stored_size = 0;  ///< Not in its name.
  std::uint8_t joins = 0;         ///< How many rounds of joining made it.
  bool is_encrypted = false;

  [[nodiscard]] Span span() const { return {begin.at, end.at}; }
};

/// An object that describes a generation. Each is written twice, so that one loss goes noticed.
struct MarkerName {
  Revision revision;
  Instant through;
  Fingerprint tip{};     ///< Of its last part.
  Fingerprint parent{};  ///< The tip of another writer that this one goes on from.
  WriterId writer{};
  std::uint64_t digest = 0;  ///< Of its content.
  bool is_twin = false;
};

/// An empty object that says how far a generation reaches. Those that reach furthest list first.
struct ReachNote {
  Instant bound;           ///< Its writer puts another note before the generation passes this.
  Instant through;         ///< What was about to be shipped.
  std::uint32_t turn = 0;  ///< The last that a writer of notes has taken.
  std::uint64_t tag = 0;
  std::string generation;
};

/// An incr's number, or nothing for the base.
using PartKey = std::optional<Seq>;

std::string generation_folder(UnixTime from, std::uint64_t tag);
/// With a slash at the end.
std::string part_folder(const std::string& generation, PartKey part);
std::string name_of(const std::string& generation, PartKey part, const Piece& piece);
std::string name_of(const std::string& generation, const MarkerName& marker);
/// What the names of all pieces of this range start with.
std::string range_name(const std::string& generation, PartKey part, Span span);
std::string turn_name(std::uint64_t number);
std::string name_of(const ReachNote& note);

struct NameInGeneration {
  std::string generation;
  UnixTime from;
  PartKey part;
  std::variant<std::monostate, Piece, MarkerName> object;  ///< Neither for a stray file.
};

/// Nothing for a name outside any generation's folder.
std::optional<NameInGeneration> parse_object_name(std::string_view name);
std::optional<std::uint64_t> parse_turn_name(std::string_view name);
std::optional<ReachNote> parse_note_name(std::string_view name);

/// The first 64 bits of a SHA-256.
std::uint64_t short_digest(std::string_view bytes);

}  // namespace aofkit
