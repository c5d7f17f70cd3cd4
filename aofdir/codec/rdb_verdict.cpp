#include <aofkit/aofdir/codec/rdb_verdict.h>
#include <aofkit/aofdir/codec/rdb_walker.h>
#include <aofkit/core/format.h>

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

/// Nothing if the chunk is left to the serial walk, which is also the one to say what is wrong in
/// it.
std::optional<RdbStretch> walk_ahead(const File& file, Span chunk, Offset end, RdbVersion version,
                                     Instant now, const RdbWatch* serial_watch) {
  const auto begin = guess_item(file, chunk, version);
  if (!begin) return std::nullopt;
  RdbWalker walker{file, {*begin, end}, version, {now}};
  const std::shared_ptr<RdbWatch> watch =
      serial_watch != nullptr ? serial_watch->for_helper() : nullptr;
  walker.show_items_to(watch.get());
  try {
    walker.walk_until(chunk.end);
    RdbStretch stretch = walker.stretch();
    if (watch) watch->end_stretch();
    stretch.watch = watch;
    return stretch;
  } catch (const RdbFault&) {
    return std::nullopt;
  }
}

/// Brings a new `walker` of all of `file`, up to `end`, most of the way there, with helpers walking
/// ahead.
void walk_in_parallel(RdbWalker& walker, const File& file, Offset end, Instant now,
                      Sharing sharing) {
  const RdbVersion version = *walker.summary().version;
  const RdbWatch* const watch = walker.watch();
  ChunkHelpers<RdbStretch> helpers{{Offset{kRdbHeaderSize}, end}, sharing, [&](Span chunk) {
                                     return walk_ahead(file, chunk, end, version, now, watch);
                                   }};
  while (const auto chunk_begin = helpers.next_begin()) {
    walker.walk_until(*chunk_begin);
    if (const auto ahead = helpers.take()) {
      walker.walk_until(ahead->begin);
      walker.adopt(*ahead);
    }
  }
}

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

/// The fault, if any, is in the summary too.
std::pair<RdbSummary, std::optional<RdbFault>> walk_plain(const File& file, Offset end,
                                                          const RdbWalkOptions& options,
                                                          Sharing sharing, RdbWatch* watch) {
  const auto version = parse_rdb_header(
      read_bytes(file, Offset{0}, std::min<ByteCount>(end.value(), kRdbHeaderSize)));
  if (!version) return {{.problem = "the RDB header is wrong or cut short"}, std::nullopt};

  RdbWalker walker{file, {Offset{0}, end}, *version, options};
  walker.show_items_to(watch);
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
  return {summary, fault};
}

RdbSummary walk_wrapped(const UnwrappedFile& inner, const RdbWalkOptions& options,
                        RdbWatch* watch) {
  auto [summary, fault] =
      walk_plain(inner, UnwrappedFile::kUnknownEnd,
                 {options.now, inner.reporting_to(options.progress)}, {}, watch);
  summary.is_wrapped = true;
  const bool is_unknown = fault && fault->kind == RdbFault::Kind::unknown;
  if (summary.problem.empty() || is_unknown) {
    const bool has_more = Offset{inner.info().size} > summary.end && !is_unknown;
    if (has_more) summary.problem = "other bytes follow the RDB inside the wrapper";
  }
  if (!inner.fault().empty()) {
    summary.problem = inner.fault();
  } else if (summary.problem.empty() || (is_unknown && inner.has_checksum())) {
    if (inner.has_checksum()) {
      summary.verdict = is_unknown ? RdbVerdict::unsupported : RdbVerdict::verified;
    }
    summary.end = inner.wrapped_offset();
    return summary;
  }
  summary.verdict = RdbVerdict::damaged;
  summary.end = Offset{kWrapperHeaderSize};
  return summary;
}

}  // namespace

RdbSummary walk_rdb_in_chunks(const File& file, Offset end, const RdbWalkOptions& options,
                              Sharing sharing, RdbWatch* watch) {
  const std::string head =
      read_bytes(file, Offset{0}, std::min<ByteCount>(end.value(), kRdbHeaderSize));
  if (head.size() == kRdbHeaderSize && head.starts_with(kWrapperSignature)) {
    using enum UnwrappedFile::Reading;
    if (const auto inner =
            UnwrappedFile::open(file, end, watch != nullptr ? any_order : in_order)) {
      return walk_wrapped(*inner, options, watch);
    }
    return {.verdict = RdbVerdict::wrapped,
            .problem = "it is in a version of Valkey's VCS wrapper that aofkit does not know",
            .end = end,
            .is_wrapped = true};
  }
  auto [summary, fault] = walk_plain(file, end, options, sharing, watch);
  if (fault && fault->kind == RdbFault::Kind::unknown) judge_by_checksum_alone(file, end, summary);
  return summary;
}

}  // namespace aofkit
