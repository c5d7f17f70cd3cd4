// Helpers scan later chunks from a guessed boundary. The serial scan adopts a helper's tally only
// on arriving, outside a transaction, at the very byte where the helper began. From there both
// would do the same, so the result is the serial one whatever the guess; a bad guess only costs
// time.

#include <aofkit/aofdir/codec/record_reader.h>
#include <aofkit/aofdir/committed_scan.h>
#include <aofkit/aofdir/io/helper_threads.h>

namespace aofkit {
namespace {

constexpr std::size_t kGuessWindow = 32 * kKiB;

struct Lookahead {
  Offset begin;
  Tally tally;
};

std::optional<Offset> guess_boundary(const File& file, Offset near, Offset end) {
  constexpr int kGuesses = 16;
  constexpr int kConvincingRecords = 4;
  const std::string bytes = read_bytes(file, near, std::min<ByteCount>(end - near, kGuessWindow));
  RecordReader reader{file, {near, end}, 16 * kKiB};
  std::size_t hit = 0;
  for (int guess = 0; guess < kGuesses && (hit = bytes.find("\r\n*", hit)) != std::string::npos;
       ++guess) {
    hit += 2;
    reader.seek(near + hit);
    int records = 0;
    while (records < kConvincingRecords && reader.next() != nullptr) ++records;
    if (records == kConvincingRecords) return near + hit;
  }
  return std::nullopt;
}

Lookahead look_ahead(const File& file, Offset begin, Offset until, Offset end) {
  CommittedScan scan = scan_committed(file, {.end = begin}, end, {.until = until});
  if (scan.stop == ScanStop::stray_exec) {  // The guess fell inside a transaction.
    begin = scan.stop_end;
    scan = scan_committed(file, {.end = begin}, end, {.until = until});
  }
  return {begin, scan.committed};
}

}  // namespace

CommittedScan scan_committed_in_parallel(const File& file, const Tally& start, Offset end,
                                         const Progress& progress, unsigned chunks) {
  const ByteCount size = std::max(start.end, end) - start.end;
  if (chunks == 0) chunks = threads_for(size);
  std::vector<Offset> guesses;
  for (unsigned chunk = 1; chunk < chunks; ++chunk) {
    if (const auto guess = guess_boundary(file, start.end + size / chunks * chunk, end))
      guesses.push_back(*guess);
  }
  std::vector<Helper<Lookahead>> helpers;
  for (std::size_t i = 0; i < guesses.size(); ++i) {
    const Offset until = i + 1 < guesses.size() ? guesses[i + 1] : end;
    helpers.emplace_back([&, i, until] { return look_ahead(file, guesses[i], until, end); });
  }

  Tally tally = start;
  for (std::size_t i = 0; i < guesses.size(); ++i) {
    CommittedScan scan =
        scan_committed(file, tally, end, {.until = guesses[i], .progress = progress});
    if (scan.stop != ScanStop::clean) return scan;
    tally = scan.committed;
    const Lookahead ahead = helpers[i].take();
    if (ahead.begin == tally.end) tally.add(ahead.tally);
  }
  return scan_committed(file, tally, end, {.progress = progress});
}

}  // namespace aofkit
