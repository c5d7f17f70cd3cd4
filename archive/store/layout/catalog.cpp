#include <limits>

#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/archive/store/layout/catalog.h>
#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

void require_known_root(const ObjectStore& store, std::string_view name) {
  const std::string_view version = name.substr(0, name.find('/')).substr(kAnyStoreRoot.size());
  if (name.starts_with(kStoreRoot) || !contains(name, "/") || !parse_number<unsigned>(version)) {
    return;
  }
  throw Error(
      ErrorKind::damaged,
      fmt::format("the store has format version {}, and this aofkit reads version 1", version),
      {.file = store.url(), .advice = "use a newer release of aofkit", .origin = Origin::store});
}

void make_brief(ListedGeneration& listed) {
  for (auto& part : listed.pieces) {
    std::map<WriterId, std::pair<Piece, Piece>> ends;  // The furthest by bytes, and in time.
    for (const Piece& piece : part.second) {
      if (piece.extends == Revision{}) continue;
      auto& [last, latest] = ends.try_emplace(piece.writer, piece, piece).first->second;
      if (piece.end.at > last.end.at) last = piece;
      if (piece.reach.through > latest.reach.through) latest = piece;
    }
    std::vector<Piece> few;
    for (const auto& end : ends) few.insert(few.end(), {end.second.first, end.second.second});
    part.second = std::move(few);
  }
  listed.is_brief = true;
}

Catalog listing_of(ObjectStore& store, Catalog::Limit limit, const Catalog::Visit& visit) {
  constexpr std::uint64_t kMostHeld = 20'000;
  Catalog catalog;
  std::string folder;
  const auto leave_folder = [&] {
    const auto listed = catalog.generations.find(folder);
    if (listed == catalog.generations.end()) return;
    const bool is_held = catalog.objects <= kMostHeld;
    if (listed->second.is_brief) listed->second = catalog.whole(store, folder);
    if (visit) visit(folder, listed->second, is_held);
    if (!is_held) make_brief(listed->second);
  };
  store.list(std::string{kAnyStoreRoot}, [&](const ListedObject& object) {
    require_known_root(store, object.name);
    if (catalog.objects >= kMostObjects && limit == Catalog::Limit::most_objects) {
      throw Error(ErrorKind::refused,
                  fmt::format("has more than the limit of {} objects", kMostObjects),
                  {.file = store.url(),
                   .advice = Remedy{Cure::gc, Operand{store.url()}, "--keep DURATION"}.text(),
                   .origin = Origin::store});
    }
    const std::string_view rest =
        std::string_view{object.name}.substr(std::min(kStoreRoot.size(), object.name.size()));
    if (const std::string_view its = rest.substr(0, rest.find('/')); its != folder) {
      leave_folder();
      folder = its;
    }
    catalog.add(object);
  });
  leave_folder();
  return catalog;
}

}  // namespace

std::span<const Piece> ListedGeneration::pieces_of(PartKey part) const {
  const auto found = pieces.find(part);
  return found == pieces.end() ? std::span<const Piece>{} : found->second;
}

void Catalog::add(const ListedObject& object) {
  if (auto note = parse_note_name(object.name)) return notes[note->generation].push_back(*note);
  ++objects;
  last_turn = std::max(last_turn, parse_turn_name(object.name));
  auto name = parse_object_name(object.name);
  if (!name) return;
  ListedGeneration& generation = generations[name->generation];
  generation.from = name->from;
  generation.modified = std::max(generation.modified, object.modified);
  generation.stored_size += object.size;
  if (auto* const piece = std::get_if<Piece>(&name->object)) {
    piece->stored_size = static_cast<std::uint32_t>(
        std::min<ByteCount>(object.size, std::numeric_limits<std::uint32_t>::max()));
    has_encrypted_data = has_encrypted_data || piece->is_encrypted;
    // One that cannot even hold its own name counts as missing.
    if (object.size > object.name.size()) generation.pieces[name->part].push_back(*piece);
    if (object.size <= object.name.size()) generation.strays.push_back(object.name);
  } else if (const auto* const marker = std::get_if<MarkerName>(&name->object)) {
    generation.markers.push_back(*marker);
  } else if (!contains(object.name, "/..")) {
    generation.strays.push_back(object.name);
  }
}

ListedGeneration Catalog::whole(ObjectStore& store, const std::string& folder) const {
  const auto listed = generations.find(folder);
  if (listed == generations.end()) return {};
  if (!listed->second.is_brief) return listed->second;
  return std::move(of(store, folder).generations[folder]);
}

Catalog Catalog::of(ObjectStore& store, Limit limit, const Visit& visit) {
  Catalog catalog = listing_of(store, limit, visit);
  if (catalog.last_turn) return catalog;
  // Turns come last in a listing, and the first of them is never removed.
  for (const std::string& turn : {turn_name(0), turn_name(1)}) {
    if (!store.get(turn, kLargestTurn)) continue;
    catalog = listing_of(store, limit, visit);
    if (catalog.last_turn) break;
    throw Error(ErrorKind::failed,
                "is there, but the store's listing ends before it, and so may lack the newest data",
                {.file = store.place_of(turn),
                 .advice = "in a bucket that keeps versions, remove old delete markers; or copy "
                           "the store to a folder, and name that",
                 .origin = Origin::store});
  }
  return catalog;
}

Catalog Catalog::of(ObjectStore& store, const std::string& folder) {
  Catalog catalog;
  store.list(fmt::format("{}{}/", kStoreRoot, folder),
             [&catalog](const ListedObject& object) { catalog.add(object); });
  return catalog;
}

}  // namespace aofkit
