#include <algorithm>

#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/archive/store/layout/object_names.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::string_view kTurnsFolder = "turns/";
constexpr std::uint64_t kLatestMillisecond = std::uint64_t{0xFFFF'FFFF} * 1000;

template <class Id>
std::string id_text(Id id) {
  return fmt::format("{:016x}", static_cast<std::uint64_t>(id));
}

/// Reads a name's fields in turn. One that is not a number in range reads as 0; the caller finds
/// that out by building the name again.
class Fields {
 public:
  explicit Fields(std::string_view text) : text_(text) {}

  template <class Number>
  Number number(int base = 10) {
    const std::string_view field = text_.substr(0, text_.find_first_of(".-"));
    text_.remove_prefix(std::min(field.size() + 1, text_.size()));
    return parse_number<Number>(field, base).value_or(0);
  }
  template <class Id>
  Id id() {
    return static_cast<Id>(number<std::uint64_t>(16));
  }
  Offset offset() { return Offset{std::min(number<ByteCount>(), ByteCount{1} << 60U)}; }
  UnixTime time() { return unix_time(number<std::uint32_t>()); }
  Instant instant() {
    return Instant{Duration{std::min(number<std::uint64_t>(), kLatestMillisecond)}};
  }

 private:
  std::string_view text_;
};

Piece piece_named(std::string_view name) {
  Fields fields{name};
  Piece piece{.is_encrypted = name.ends_with(".age")};
  piece.begin.at = fields.offset();
  piece.end.at = fields.offset();
  piece.reach = {fields.time(), fields.instant()};
  piece.begin.print = fields.id<Fingerprint>();
  piece.end.print = fields.id<Fingerprint>();
  piece.joins = fields.number<std::uint8_t>();
  piece.extends = Revision{fields.number<std::uint32_t>()};
  piece.writer = fields.id<WriterId>();
  piece.serial = fields.number<std::uint32_t>();
  return piece;
}

MarkerName marker_named(std::string_view name) {
  Fields fields{name};
  return {Revision{fields.number<std::uint32_t>()},
          fields.instant(),
          fields.id<Fingerprint>(),
          fields.id<Fingerprint>(),
          fields.id<WriterId>(),
          fields.id<std::uint64_t>(),
          name.ends_with(".twin")};
}

}  // namespace

std::string generation_folder(UnixTime from, std::uint64_t tag) {
  return fmt::format("{:010}-{}", unix_seconds(from), id_text(tag));
}

std::string part_folder(const std::string& generation, PartKey part) {
  return fmt::format("{}{}/{}/", kStoreRoot, generation,
                     part ? fmt::format("incr-{}", *part) : "base");
}

std::string range_name(const std::string& generation, PartKey part, Span span) {
  return fmt::format("{}{:014}-{:014}", part_folder(generation, part), span.begin, span.end);
}

std::string name_of(const std::string& generation, PartKey part, const Piece& piece) {
  return fmt::format("{}.{}.{}.{}-{}.{}.{}.{}-{}.zst{}", range_name(generation, part, piece.span()),
                     unix_seconds(piece.reach.stamp),
                     piece.reach.through.time_since_epoch().count(), id_text(piece.begin.print),
                     id_text(piece.end.print), piece.joins, piece.extends, id_text(piece.writer),
                     piece.serial, piece.is_encrypted ? ".age" : "");
}

std::string name_of(const std::string& generation, const MarkerName& marker) {
  return fmt::format("{}{}/{:08}.{}.{}.{}.{}.{}.marker{}", kStoreRoot, generation, marker.revision,
                     marker.through.time_since_epoch().count(), id_text(marker.tip),
                     id_text(marker.parent), id_text(marker.writer), id_text(marker.digest),
                     marker.is_twin ? ".twin" : "");
}

std::string turn_name(std::uint64_t number) {
  return fmt::format("{}{}{:08}", kStoreRoot, kTurnsFolder, number);
}

std::string name_of(const ReachNote& note) {
  const auto bound = static_cast<std::uint64_t>(note.bound.time_since_epoch().count());
  return fmt::format(
      "{}{:013}.{}.{}.{}.{}", kNotePrefix, kLatestMillisecond - std::min(bound, kLatestMillisecond),
      note.through.time_since_epoch().count(), note.turn, id_text(note.tag), note.generation);
}

std::optional<ReachNote> parse_note_name(std::string_view name) {
  if (!name.starts_with(kNotePrefix)) return std::nullopt;
  Fields fields{name.substr(kNotePrefix.size())};
  ReachNote note{Instant{Instant{Duration{kLatestMillisecond}} - fields.instant()},
                 fields.instant(), fields.number<std::uint32_t>(), fields.id<std::uint64_t>()};
  const UnixTime from = fields.time();
  note.generation = generation_folder(from, fields.id<std::uint64_t>());
  return name_of(note) == name ? std::optional{note} : std::nullopt;
}

std::optional<NameInGeneration> parse_object_name(std::string_view name) {
  const auto steps = split(name, '/');
  if (!name.starts_with(kStoreRoot) || steps.size() < 3 || steps.size() > 4) return std::nullopt;
  Fields folder{steps[1]};
  NameInGeneration found{.generation = std::string{steps[1]}, .from = folder.time()};
  if (generation_folder(found.from, folder.id<std::uint64_t>()) != found.generation) {
    return std::nullopt;
  }
  if (steps.size() == 3) {
    if (const MarkerName marker = marker_named(steps[2]);
        name_of(found.generation, marker) == name && marker.revision != Revision{}) {
      found.object = marker;
    }
    return found;
  }
  if (steps[2].starts_with("incr-")) {
    found.part = Seq{parse_number<std::int64_t>(steps[2].substr(5)).value_or(0)};
  }
  const Piece piece = piece_named(steps[3]);
  const bool has_a_range = piece.begin.at < piece.end.at && piece.span().size() <= kLargestPiece;
  if (has_a_range && name_of(found.generation, found.part, piece) == name) found.object = piece;
  return found;
}

std::optional<std::uint64_t> parse_turn_name(std::string_view name) {
  const auto number = parse_number<std::uint32_t>(name.substr(name.rfind('/') + 1));
  return number && turn_name(*number) == name ? number : std::nullopt;
}

std::uint64_t short_digest(std::string_view bytes) {
  return *parse_number<std::uint64_t>(hex_of(sha256(bytes).substr(0, 8)), 16);
}

}  // namespace aofkit
