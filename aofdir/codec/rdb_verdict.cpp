#include <aofkit/aofdir/codec/parallel_walk.h>
#include <aofkit/aofdir/codec/rdb_verdict.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

bool is_known(RdbVersion version) {
  if (version.dialect == RdbDialect::valkey) return version.number >= 80 && version.number <= 82;
  return version.number >= 1 && version.number <= 17 && version.number != 16;
}

/// Finds the end of an RDB that cannot be walked: an end opcode followed by the sum of all before.
std::optional<Offset> find_checksum(const File& file, Offset end) {
  constexpr std::size_t kTrailerSize = 9;
  std::uint64_t checksum = 0;
  for (Offset at; end - at >= kTrailerSize;) {
    const std::string bytes = read_bytes(file, at, std::min<ByteCount>(end - at, kReadWindowSize));
    if (bytes.size() < kTrailerSize) break;
    const std::string_view searched{bytes.data(), bytes.size() - kTrailerSize + 1};
    std::size_t summed = 0;
    for (std::size_t hit = 0; (hit = searched.find('\xff', summed)) != std::string_view::npos;) {
      checksum = extend_rdb_checksum(checksum, searched.substr(summed, hit + 1 - summed));
      summed = hit + 1;
      std::uint64_t stored = 0;
      for (std::size_t i = 8; i > 0; --i) {
        stored = stored << 8U | static_cast<std::uint8_t>(bytes[hit + i]);
      }
      if (stored == checksum) return at + hit + kTrailerSize;
    }
    checksum = extend_rdb_checksum(checksum, searched.substr(summed));
    at += searched.size();
  }
  return std::nullopt;
}

void judge_by_checksum_alone(const File& file, Offset end, RdbSummary& summary) {
  if (const auto found = find_checksum(file, end)) {
    summary.verdict = RdbVerdict::unsupported;
    summary.end = *found;
  } else {
    summary.verdict = RdbVerdict::damaged;
    summary.problem += ", and no checksum vouches for the file";
  }
}

}  // namespace

RdbSummary walk_rdb_in_chunks(const File& file, Offset end, const RdbWalkOptions& options,
                              Sharing sharing) {
  const std::string head =
      read_bytes(file, Offset{0}, std::min<ByteCount>(end.value(), kRdbHeaderSize));
  if (head.size() == kRdbHeaderSize && head.starts_with(kWrapperSignature)) {
    return {.verdict = RdbVerdict::wrapped,
            .problem = "it is compressed in Valkey's VCS wrapper, which aofkit does not open",
            .end = end};
  }
  const auto version = parse_rdb_header(head);
  if (!version) return {.problem = "the RDB header is wrong or cut short"};

  RdbWalker walker{file, {Offset{0}, end}, *version, options};
  std::optional<RdbFault> fault;
  try {
    walk_in_parallel(walker, file, end, options.now, sharing);
    walker.finish();
  } catch (const RdbFault& caught) {
    fault = caught;
  }
  if (!is_known(*version)) {
    fault.emplace(RdbFault::Kind::unknown,
                  fmt::format("{} is not a version that aofkit knows", version->header()));
  }
  RdbSummary summary = walker.summary();
  if (fault) summary.problem = fault->what();
  if (fault && fault->kind == RdbFault::Kind::unknown) judge_by_checksum_alone(file, end, summary);
  return summary;
}

}  // namespace aofkit
