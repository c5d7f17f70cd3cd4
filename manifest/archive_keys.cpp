#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {

Manifest new_archive_manifest() {
  return {.closing_comments = {fmt::format("# {} {}", archive_key::kVersion, kArchiveVersion)}};
}

bool is_archive(const Manifest& manifest) {
  return manifest.base ? manifest.base->get(archive_key::kVersion).has_value()
                       : manifest.closing_comments == new_archive_manifest().closing_comments;
}

void require_known_archive_version(const Manifest& manifest) {
  const auto version = manifest.base ? manifest.base->get(archive_key::kVersion) : std::nullopt;
  if (version && parse_number<int>(*version) != kArchiveVersion) {
    throw Error(ErrorKind::damaged,
                fmt::format("the archive has format version {}, and this aofkit reads version {}",
                            config_word(*version), kArchiveVersion),
                {.advice = "use a newer release of aofkit"});
  }
}

Entry without_archive_keys(Entry entry) {
  std::erase_if(entry.extra,
                [](const auto& pair) { return lower_case(pair.first).starts_with("aofkit-"); });
  return entry;
}

std::string key_value(UnixTime time) { return std::to_string(unix_seconds(time)); }

std::string key_value(TimeRange gap) { return key_value(gap.from) + '-' + key_value(gap.to); }

std::optional<UnixTime> time_key(const Entry& entry, std::string_view key) {
  const auto seconds = parse_number<std::uint32_t>(entry.get(key).value_or(""));
  return seconds ? std::optional{unix_time(*seconds)} : std::nullopt;
}

std::optional<TimeRange> gap_of(const Entry& incr) {
  const std::string text = incr.get(archive_key::kGap).value_or("");
  const auto ends = split(text, '-');
  const auto from = parse_number<std::uint32_t>(ends.front());
  const auto to = parse_number<std::uint32_t>(ends.back());
  return from && to ? std::optional{TimeRange{unix_time(*from), unix_time(*to)}} : std::nullopt;
}

}  // namespace aofkit
