#include <algorithm>
#include <array>
#include <cctype>
#include <ctime>
#include <span>

#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

struct Unit {
  std::string_view name;
  std::uint64_t worth;
  std::string_view words;  ///< Other spellings, each of which may also take an s.

  [[nodiscard]] bool is_called(std::string_view typed) const {
    if (typed == name) return true;
    if (typed.ends_with('s')) typed.remove_suffix(1);
    return !typed.empty() && std::ranges::count(split(words, ' '), typed) > 0;
  }
};

constexpr std::array<Unit, 10> kSizeUnits{{{"", 1},
                                           {"b", 1},
                                           {"k", 1'000},
                                           {"kb", kKiB},
                                           {"m", 1'000'000},
                                           {"mb", kMiB},
                                           {"g", 1'000'000'000},
                                           {"gb", kGiB},
                                           {"t", 1'000'000'000'000},
                                           {"tb", 1024 * kGiB}}};

constexpr std::array<Unit, 6> kTimeUnits{{{"w", 604'800'000, "week"},
                                          {"d", 86'400'000, "day"},
                                          {"h", 3'600'000, "hr hour"},
                                          {"m", 60'000, "min minute"},
                                          {"s", 1'000, "sec second"},
                                          {"ms", 1, "millisecond"}}};

constexpr std::string_view kDecimalDigits = "0123456789";
constexpr std::uint64_t kLongestDurationMs = 100ULL * 366 * 86'400'000;
constexpr std::int64_t kEndOfYear9999 = 253'402'300'799;

[[noreturn]] void reject(std::string_view text, std::string_view what, std::string advice) {
  throw Error(ErrorKind::usage, fmt::format("'{}' is not {}", printable(text), what),
              {.advice = std::move(advice)});
}

/// Takes a number and its unit from the front of `text`.
std::optional<std::uint64_t> take_amount(std::string_view& text, std::span<const Unit> units) {
  const std::size_t unit_begin = std::min(text.find_first_not_of(kDecimalDigits), text.size());
  const std::size_t unit_end =
      std::min(text.find_first_of(kDecimalDigits, unit_begin), text.size());
  const auto count = parse_number<std::uint64_t>(text.substr(0, unit_begin));
  const std::string name = lower_case(trimmed(text.substr(unit_begin, unit_end - unit_begin)));
  const auto unit = std::ranges::find_if(
      units, [&name](const Unit& candidate) { return candidate.is_called(name); });
  text.remove_prefix(unit_end);
  std::uint64_t amount = 0;
  if (!count || unit == units.end() || __builtin_mul_overflow(*count, unit->worth, &amount)) {
    return std::nullopt;
  }
  return amount;
}

bool same_wall_clock(const std::tm& left, const std::tm& right) {
  return left.tm_year == right.tm_year && left.tm_yday == right.tm_yday &&
         left.tm_hour == right.tm_hour && left.tm_min == right.tm_min;
}

/// A local time can be skipped or happen twice when the clocks change. Neither is guessed at.
UnixTime resolve_local(std::string_view text, const std::tm& wall_clock) {
  std::optional<std::time_t> found;
  for (const int summer_time : {0, 1}) {
    std::tm fields = wall_clock;
    fields.tm_isdst = summer_time;
    const std::time_t candidate = std::mktime(&fields);
    if (!same_wall_clock(fields, wall_clock)) continue;
    if (found && *found != candidate) {
      reject(text, "one moment: the clocks show it twice",
             "add the offset from UTC, such as +01:00");
    }
    found = candidate;
  }
  if (!found) reject(text, "a local time: the clocks skip it", "give the time in UTC, ending in Z");
  return unix_time(*found);
}

/// Turns "14:00", "today 14:00" and "yesterday 14:00" into "2026-12-21 14:00". Other text
/// stays.
std::string with_its_date(std::string_view text, Instant now) {
  const std::string day = lower_case(text.substr(0, text.find(' ')));
  const bool names_a_day = day == "today" || day == "yesterday";
  const std::string_view clock = names_a_day ? trimmed(text.substr(day.size())) : text;
  if (clock.find(':') > 2) return std::string{text};
  const std::size_t zone_at = clock.find_first_not_of("0123456789:. ");
  std::tm zone{};
  // In a zone that is named, the day is that zone's.
  if (zone_at != std::string_view::npos) {
    strptime(std::string{clock.substr(zone_at)}.c_str(), "%z", &zone);
  }
  const std::time_t seconds = unix_seconds(second_of(now)) + zone.tm_gmtoff;
  std::tm fields{};
  (zone_at == std::string_view::npos ? localtime_r : gmtime_r)(&seconds, &fields);
  fields.tm_mday -= day == "yesterday" ? 1 : 0;
  return fmt::format("{} {}", format_time(unix_time(timegm(&fields))).substr(0, 10), clock);
}

std::optional<UnixTime> parse_calendar_time(std::string_view text) {
  std::string spelling{text};
  if (spelling.size() > 10 && (spelling[10] == 'T' || spelling[10] == 't')) spelling[10] = ' ';
  std::tm fields{};
  const char* end = strptime(spelling.c_str(), "%Y-%m-%d %H:%M:%S", &fields);
  if (end == nullptr) {
    fields = {};
    end = strptime(spelling.c_str(), "%Y-%m-%d %H:%M", &fields);
  }
  if (end == nullptr) return std::nullopt;
  const int day_as_typed = fields.tm_mday;
  const UnixTime as_utc = unix_time(timegm(&fields));
  if (fields.tm_mday != day_as_typed) return std::nullopt;

  std::string_view rest = end;
  if (rest.starts_with('.')) {
    rest.remove_prefix(std::min(rest.find_first_not_of(kDecimalDigits, 1), rest.size()));
  }
  const std::string zone = lower_case(trimmed(rest));
  if (zone.empty()) return resolve_local(text, fields);
  if (zone == "z" || zone == "utc") return as_utc;
  std::tm offset{};
  end = strptime(zone.c_str(), "%z", &offset);
  if (end == nullptr || *end != '\0') return std::nullopt;
  return as_utc - std::chrono::seconds{offset.tm_gmtoff};
}

}  // namespace

ByteCount parse_size(std::string_view text) {
  std::string_view rest = trimmed(text);
  const auto size = take_amount(rest, kSizeUnits);
  if (!size || !rest.empty()) reject(text, "a size", "write a whole number and a unit, like 64mb");
  return *size;
}

Duration parse_duration(std::string_view text) {
  std::string_view rest = trimmed(text);
  if (rest == "0") return {};
  // Read as minutes, a retention that was meant in months would drop nearly all history.
  for (std::size_t at = 0; (at = rest.find('M', at)) != std::string_view::npos;) {
    if (++at == rest.size() || std::isalpha(static_cast<unsigned char>(rest[at])) == 0) {
      reject(text, "a duration: M could mean minutes or months",
             "write minutes like 5m, and months in days, like 30d");
    }
  }
  std::uint64_t total = 0;
  do {
    const auto amount = take_amount(rest, kTimeUnits);
    if (!amount || *amount > kLongestDurationMs - total) {
      reject(text, "a duration", "write it like 500ms, 30s, 5m, 12h or 7d, up to 100 years");
    }
    total += *amount;
  } while (!rest.empty());
  return Duration{static_cast<std::int64_t>(total)};
}

UnixTime parse_time(std::string_view text, Instant now) {
  const std::string lower = lower_case(trimmed(text));
  if (lower == "now") return second_of(now);
  if (lower.ends_with("ago")) {
    return second_of(now - parse_duration(trimmed(trimmed(text).substr(0, lower.size() - 3))));
  }
  const auto seconds = parse_number<std::int64_t>(lower);
  if (seconds && *seconds >= 0 && *seconds <= kEndOfYear9999) return unix_time(*seconds);
  if (const auto time = parse_calendar_time(with_its_date(trimmed(text), now))) return *time;
  reject(text, "a time",
         "write it like 14:30, 'yesterday 14:30', '10m ago', '2026-12-21 14:30:00', "
         "2026-12-21T14:30:00Z or Unix seconds");
}

std::string format_size(ByteCount size) {
  if (size < kKiB) return fmt::format("{} B", size);
  constexpr std::array<std::string_view, 4> kNames{"KiB", "MiB", "GiB", "TiB"};
  double scaled = static_cast<double>(size) / 1024;
  std::size_t unit = 0;
  for (; scaled >= 1024 && unit + 1 < kNames.size(); ++unit) scaled /= 1024;
  return fmt::format("{:.1f} {}", scaled, kNames.at(unit));
}

std::string format_duration(Duration duration) {
  auto rest = static_cast<std::uint64_t>(std::max(duration, Duration{}).count());
  std::string text;
  for (const Unit& unit : std::span{kTimeUnits}.subspan(1)) {
    if (rest >= unit.worth) text += fmt::format("{}{}", rest / unit.worth, unit.name);
    rest %= unit.worth;
  }
  return text.empty() ? "0s" : text;
}

std::string format_time(UnixTime time) {
  const std::time_t seconds = unix_seconds(time);
  std::tm fields{};
  if (seconds < 0 || seconds > kEndOfYear9999 || gmtime_r(&seconds, &fields) == nullptr) {
    return std::to_string(seconds);
  }
  std::array<char, 32> text{};
  return {text.data(), std::strftime(text.data(), text.size(), "%FT%TZ", &fields)};
}

std::string format_range(TimeRange range) {
  return fmt::format("{} to {}", format_time(range.from), format_time(range.to));
}

std::string counted(std::uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

}  // namespace aofkit
