#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/archive/store/layout/object_names.h>
#include <aofkit/archive/store/ship/writer_beacon.h>
#include <aofkit/core/error.h>

namespace aofkit {
namespace {

constexpr unsigned kLooksBetweenOwn = 10;

void put_turn(ObjectStore& store, std::uint64_t number, std::string_view name) {
  try {
    store.put(turn_name(number), name);
  } catch (const Error& error) {
    if (error.context().system != std::errc::file_exists) throw;
  }
}

}  // namespace

WriterBeacon::WriterBeacon(ObjectStore& store, std::optional<std::uint64_t> last_listed)
    : store_(store), name_(hex_of(random_bytes(8)) + '\n'), turn_(last_listed.value_or(0)) {
  take_next();
}

void WriterBeacon::take_next() {
  std::uint64_t next = turn_ + 1;
  while (store_.get(turn_name(next), kLargestTurn)) ++next;
  // Of two that take a turn at once, one finds the other's name in it at its next look.
  put_turn(store_, next, name_);
  turn_ = next;
  looks_ = 0;
}

WriterBeacon::News WriterBeacon::poll() {
  const auto own =
      looks_++ % kLooksBetweenOwn == 0 ? store_.get(turn_name(turn_), kLargestTurn) : name_;
  if (!own) return News::store_emptied;
  if (*own == name_ && !store_.get(turn_name(turn_ + 1), kLargestTurn)) return News::none;
  take_next();
  return News::rival;
}

void put_turn_zero(ObjectStore& store) { put_turn(store, 0, "backup\n"); }

}  // namespace aofkit
