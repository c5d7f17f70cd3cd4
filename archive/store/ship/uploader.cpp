#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/archive/store/layout/piece_codec.h>
#include <aofkit/archive/store/ship/uploader.h>
#include <aofkit/core/origin.h>

namespace aofkit {
namespace {

constexpr std::size_t kUploadsAtOnce = 3;

ListedObject store_piece(const Destination& destination, const std::string& name,
                         const Upload& upload) {
  const Span span = upload.piece.span();
  if (destination.dry_run) return {name};
  Crc64 crc = upload.crc_before;
  const std::string stored = with_origin(Origin::archive, [&] {
    return pack_piece(name, *upload.file, span, destination.recipients, crc);
  });
  if (crc != upload.crc_after.value_or(crc)) throw SourceChanged{upload.file->path()};
  destination.store.put(name, stored);
  return {name, stored.size()};
}

}  // namespace

void Destination::announce(const std::string& generation, Instant through) {
  using namespace std::chrono_literals;
  furthest = std::max(furthest, through);
  Noted& known = noted.try_emplace(generation, Noted{through}).first->second;
  if (dry_run ||
      (!known.last.generation.empty() && through <= known.last.bound && known.last.turn == turn)) {
    return;
  }
  // A long lease saves requests, and a short one lets readers pass over a generation that has
  // ended.
  const Duration lease = std::clamp<Duration>(4 * (through - known.first), 0s, 1h);
  const ReachNote note{through + lease, through, turn, short_digest(random_bytes(16)), generation};
  store.put(name_of(note), "");
  known.last = note;
}

void Destination::announce_newest(const std::string& generation, Instant through) {
  if (dry_run || through >= furthest) return;
  Noted& known = noted.try_emplace(generation, Noted{through}).first->second;
  if (known.last.through > furthest) return;
  // No generation reaches this, which a reader then finds out.
  const Instant beyond = furthest + Duration{1};
  const ReachNote note{beyond, beyond, turn, short_digest(random_bytes(16)), generation};
  store.put(name_of(note), "");
  known.last = note;
}

void Destination::put_marker(const std::string& generation, MarkerName name,
                             const std::string& text) {
  announce(generation, name.through);
  name.digest = short_digest(text);
  // The twin goes second, since a reader does not miss it.
  for (const bool is_twin : {false, true}) {
    name.is_twin = is_twin;
    if (!dry_run) store.put(name_of(generation, name), text);
    note_put({name_of(generation, name), text.size()}, 0);
  }
}

void Uploader::send(std::optional<Upload> upload, std::function<void()> on_stored) {
  while (flights_.size() >= kUploadsAtOnce) land_oldest();
  Flight flight{.on_stored = std::move(on_stored)};
  if (upload) {
    if (upload->piece.extends != Revision{}) {
      destination_.announce(generation_, upload->piece.reach.through);
    }
    flight.raw_size = upload->piece.span().size();
    upload->piece.writer = writer_;
    upload->piece.serial = ++destination_.last_serial;
    upload->piece.is_encrypted = !destination_.recipients.empty();
    std::string name = name_of(generation_, upload->part, upload->piece);
    flight.result = std::async(std::launch::async, store_piece, std::cref(destination_),
                               std::move(name), std::move(*upload));
  }
  flights_.push_back(std::move(flight));
}

void Uploader::land_oldest() {
  Flight flight = std::move(flights_.front());
  flights_.pop_front();
  if (flight.result.valid()) destination_.note_put(flight.result.get(), flight.raw_size);
  flight.on_stored();
}

void Uploader::finish() {
  while (!flights_.empty()) land_oldest();
}

}  // namespace aofkit
