#include <aofkit/aofdir/scan/command_search.h>

namespace aofkit {
namespace {

// Probes jump about, so a large window would mostly be read for nothing.
constexpr std::size_t kProbeWindow = 2 * kKiB;
constexpr std::uint64_t kEffortPerByte = 10;

/// Whether `bytes` could be, or be cut from, `*<digits>CRLF$`.
bool may_open_command(std::string_view bytes) {
  const std::size_t digits_end = bytes.substr(0, 24).find_first_not_of("0123456789", 1);
  if (digits_end == std::string_view::npos) return bytes.size() < 24;
  return digits_end > 1 && std::string_view{"\r\n$"}.starts_with(bytes.substr(digits_end, 3));
}

}  // namespace

CommandSearch::CommandSearch(const File& file, Offset end)
    : window_(file, {Offset{0}, end}, 64 * kKiB),
      probe_(file, {Offset{0}, end}, kProbeWindow),
      allowance_(kMiB + end.value() * kEffortPerByte) {}

std::optional<Offset> CommandSearch::next_candidate(Offset from) {
  for (std::string_view bytes; !(bytes = window_.from(from)).empty(); from += bytes.size()) {
    for (std::size_t star = 0; (star = bytes.find('*', star)) != std::string_view::npos; ++star) {
      if (may_open_command(bytes.substr(star))) return from + star;
    }
  }
  return std::nullopt;
}

std::optional<Offset> CommandSearch::find(Offset from, Offset sound_end, Offset must_reach) {
  while (!gave_up()) {
    const auto candidate = next_candidate(from);
    if (!candidate) break;
    probe_.seek(*candidate);
    from = *candidate + 1;
    while (const Record* const record = probe_.next()) {
      if (*candidate >= sound_end || record->end >= must_reach) return candidate;
      from = record->end;
    }
  }
  return std::nullopt;
}

}  // namespace aofkit
