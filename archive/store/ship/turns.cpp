#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/archive/store/layout/object_names.h>
#include <aofkit/archive/store/ship/turns.h>
#include <aofkit/core/error.h>

namespace aofkit {
namespace {

constexpr ByteCount kLargestTurn = kKiB;
constexpr unsigned kLooksBetweenOwn = 10;

}  // namespace

Turns::Turns(ObjectStore& store, std::uint64_t last_listed)
    : store_(store), name_(hex_of(random_bytes(8)) + '\n'), turn_(last_listed) {
  take_next();
}

void Turns::take_next() {
  std::uint64_t next = turn_ + 1;
  while (store_.get(turn_name(next), kLargestTurn)) ++next;
  try {
    store_.put(turn_name(next), name_);
  } catch (const Error& error) {
    // Of two that take a turn at once, one finds the other's name in it at its next look.
    if (error.context().system != std::errc::file_exists) throw;
  }
  turn_ = next;
  looks_ = 0;
}

Turns::News Turns::look() {
  const auto own =
      looks_++ % kLooksBetweenOwn == 0 ? store_.get(turn_name(turn_), kLargestTurn) : name_;
  if (!own) return News::store_emptied;
  if (*own == name_ && !store_.get(turn_name(turn_ + 1), kLargestTurn)) return News::none;
  take_next();
  return News::rival;
}

}  // namespace aofkit
