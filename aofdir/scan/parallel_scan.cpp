// Helpers scan later chunks from a guessed boundary. The serial scan adopts a helper's tally only
// on arriving, outside a transaction, at the very byte where the helper began. From there both
// would do the same, so the result is the serial one whatever the guess; a bad guess only costs
// time.

#include <aofkit/aofdir/codec/record_reader.h>
#include <aofkit/aofdir/scan/parallel_scan.h>

namespace aofkit {
namespace {

constexpr std::size_t kGuessWindow = 32 * kKiB;

struct Lookahead {
  Offset begin;
  Tally tally;
};

std::optional<Lookahead> look_ahead(const File& file, Span chunk, Offset end,
                                    const MakeWatch& make_watch) {
  const auto guess = guess_boundary(file, chunk.begin, end);
  if (!guess) return std::nullopt;
  Offset begin = *guess;
  CommittedScan scan =
      scan_committed(file, {.end = begin}, end, {.until = chunk.end, .make_watch = make_watch});
  if (scan.stop == ScanStop::stray_exec) {  // The guess fell inside a transaction.
    begin = scan.stop_end;
    scan =
        scan_committed(file, {.end = begin}, end, {.until = chunk.end, .make_watch = make_watch});
  }
  return Lookahead{begin, scan.committed};
}

}  // namespace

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

CommittedScan scan_committed_in_parallel(const File& file, const Tally& start, Offset end,
                                         Sharing sharing, const Progress& progress,
                                         const MakeWatch& make_watch) {
  ChunkHelpers<Lookahead> helpers{{start.end, std::max(start.end, end)}, sharing, [&](Span chunk) {
                                    return look_ahead(file, chunk, end, make_watch);
                                  }};
  CommittedScan scan{.committed = start};
  const auto reaches = [&](Offset until) {
    scan = scan_committed(file, scan.committed, end,
                          {.until = until, .progress = progress, .make_watch = make_watch});
    return scan.stop == ScanStop::clean;
  };
  while (const auto chunk_begin = helpers.next_begin()) {
    if (!reaches(*chunk_begin)) return scan;
    const auto ahead = helpers.take();
    if (ahead && !reaches(ahead->begin)) return scan;
    if (ahead && ahead->begin == scan.committed.end) scan.committed.add(ahead->tally);
  }
  reaches(end);
  return scan;
}

}  // namespace aofkit
