// Helpers walk later chunks from a guessed item. The serial walk adopts a helper's work only on
// arriving at the very byte where the helper began, so a bad guess only costs time.

#include <aofkit/aofdir/codec/rdb_walker.h>
#include <aofkit/aofdir/io/helper_threads.h>

namespace aofkit {
namespace {

/// Whether this looks like a type followed by a short key of text, as most keys are.
bool may_open_entry(std::string_view bytes) {
  if (bytes.size() < 2 || static_cast<std::uint8_t>(bytes[0]) > kHighestRdbType) return false;
  const std::size_t key_size = static_cast<std::uint8_t>(bytes[1]);
  return key_size > 0 && key_size < 64 &&
         std::ranges::all_of(bytes.substr(2, key_size),
                             [](char byte) { return byte >= ' ' && byte <= '~'; });
}

/// A false start mostly breaks down within a few items, or falls into step with the true ones.
std::optional<Offset> item_reached_from(const File& file, Span span, RdbVersion version) {
  constexpr int kConvincingItems = 8;
  RdbWalker probe{file, span, version, {}, 16 * kKiB};
  try {
    for (int item = 0; item < kConvincingItems; ++item) probe.walk_until(probe.summary().end + 1);
    return probe.summary().end;
  } catch (const RdbFault&) {
    return std::nullopt;
  }
}

std::optional<Offset> guess_item(const File& file, Span chunk, RdbVersion version) {
  constexpr ByteCount kReach = 4 * kMiB;
  constexpr int kGuesses = 16;
  const Offset end = std::min(chunk.end, chunk.begin + kReach);
  ReadWindow window{file, {chunk.begin, end}, 32 * kKiB};
  int guesses = 0;
  for (Offset at = chunk.begin; at < end && guesses < kGuesses; at += 1) {
    const std::string_view bytes = window.from(at);
    if (bytes.empty()) break;
    if (!may_open_entry(bytes)) continue;
    if (const auto item = item_reached_from(file, {at, end}, version)) return item;
    ++guesses;
  }
  return std::nullopt;
}

/// Null if the chunk is left to the serial walk, which is also the one to say what is wrong in it.
std::unique_ptr<RdbWalker> walk_ahead(const File& file, Span chunk, Offset end, RdbVersion version,
                                      Instant now) {
  const auto begin = guess_item(file, chunk, version);
  if (!begin) return nullptr;
  auto walker = std::make_unique<RdbWalker>(file, Span{*begin, end}, version, RdbWalkOptions{now});
  try {
    walker->walk_until(chunk.end);
    return walker;
  } catch (const RdbFault&) {
    return nullptr;
  }
}

}  // namespace

void walk_in_parallel(RdbWalker& walker, const File& file, Offset end, Instant now,
                      unsigned chunks) {
  const auto start_of = [&](unsigned chunk) {
    return chunk == chunks
               ? end
               : Offset{std::max<ByteCount>(end.value() / chunks * chunk, kRdbHeaderSize)};
  };
  const RdbVersion version = *walker.summary().version;
  std::vector<Helper<std::unique_ptr<RdbWalker>>> helpers;
  for (unsigned chunk = 1; chunk < chunks; ++chunk) {
    helpers.emplace_back([&, chunk] {
      return walk_ahead(file, {start_of(chunk), start_of(chunk + 1)}, end, version, now);
    });
  }
  for (unsigned chunk = 1; chunk < chunks; ++chunk) {
    walker.walk_until(start_of(chunk));
    if (const auto ahead = helpers[chunk - 1].take()) {
      walker.walk_until(ahead->begin());
      walker.adopt(*ahead);
    }
  }
}

}  // namespace aofkit
