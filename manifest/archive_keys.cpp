#include <algorithm>
#include <array>

#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

constexpr std::string_view kCrcKey = "aofkit-crc64";
constexpr std::string_view kToKey = "aofkit-to";
constexpr std::array<std::string_view, 3> kTierKeys{"aofkit-daily", "aofkit-weekly",
                                                    "aofkit-monthly"};
// A manifest's line has 1,024 bytes, and an escaped byte takes four.
constexpr std::size_t kLongestText = 240;

constexpr std::array<std::string_view, 8> kBreakReasons{
    "missed-rewrite", "source-diverged", "no-position",   "full-sync",
    "damaged",        "not-shipped",     "separate-copy", "other"};

constexpr std::array<std::string_view, 3> kLoadings{"yes", "mended", "no"};

// For each type of value, `spell` gives its word, and `read` takes that back or fails.

std::string spell(UnixTime time) { return std::to_string(unix_seconds(time)); }
std::string spell(TimeRange range) { return spell(range.from) + '-' + spell(range.to); }
std::string spell(Seq seq) { return std::to_string(seq.value()); }
std::string spell(Duration duration) { return std::to_string(duration.count()); }
std::string spell(BreakReason reason) { return std::string{to_string(reason)}; }
std::string spell(BaseMaker maker) { return maker == BaseMaker::server ? "server" : "scratch"; }
std::string spell(Loading loading) {
  return std::string{kLoadings.at(static_cast<std::size_t>(loading))};
}
std::string spell(const ClockLine& line) {
  return line.boot_id + '@' + spell(line.boot_time.time_since_epoch());
}
std::string spell(std::string text) {
  while (config_word(text).size() > kLongestText) text.erase(0, 1 + text.size() / 16);
  return text;
}

bool read(std::string_view word, UnixTime& time) {
  const auto seconds = parse_number<std::uint32_t>(word);
  time = unix_time(seconds.value_or(0));
  return seconds.has_value();
}
bool read(std::string_view word, TimeRange& range) {
  const auto ends = split(word, '-');
  return read(ends.front(), range.from) && read(ends.back(), range.to);
}
bool read(std::string_view word, Seq& seq) {
  seq = Seq{parse_number<std::int64_t>(word).value_or(0)};
  return seq != Seq{0};
}
bool read(std::string_view word, Duration& duration) {
  constexpr std::int64_t kLongest = std::int64_t{1}
                                    << 46U;  // So that sums of them cannot overflow.
  const auto count = parse_number<std::int64_t>(word);
  duration = Duration{count.value_or(0)};
  return count && *count > -kLongest && *count < kLongest;
}
bool read(std::string_view word, BreakReason& reason) {
  const auto* const found = std::ranges::find(kBreakReasons, word);
  reason = found == kBreakReasons.end() ? BreakReason::other
                                        : static_cast<BreakReason>(found - kBreakReasons.begin());
  return true;
}
bool read(std::string_view word, BaseMaker& maker) {
  maker = word == "server" ? BaseMaker::server : BaseMaker::scratch_server;
  return word == spell(maker);
}

bool read(std::string_view word, Loading& loading) {
  const auto* const found = std::ranges::find(kLoadings, word);
  loading =
      found == kLoadings.end() ? Loading::never : static_cast<Loading>(found - kLoadings.begin());
  return true;
}
bool read(std::string_view word, ClockLine& line) {
  const auto halves = split(word, '@');
  Duration since_1970{};
  if (halves.size() != 2 || !read(halves.back(), since_1970)) return false;
  line = {std::string{halves.front()}, Instant{since_1970}};
  return true;
}
bool read(std::string_view word, std::string& text) {
  text = word;
  return true;
}

template <class Value>
void load(const std::string& word, std::optional<Value>& field) {
  if (Value value{}; read(word, value)) field = value;
}
template <class Value>
void load(const std::string& word, std::vector<Value>& field) {
  for (const std::string_view item : split(word, ',')) {
    if (Value value{}; read(item, value)) field.push_back(value);
  }
}
void load(const std::string& /*word*/, bool& field) { field = true; }

template <class Value>
std::optional<std::string> word_for(const std::optional<Value>& field) {
  return field ? std::optional{spell(*field)} : std::nullopt;
}
template <class Value>
std::optional<std::string> word_for(const std::vector<Value>& field) {
  std::optional<std::string> word;
  for (const Value& value : field) word = (word ? *word + ',' : "") + spell(value);
  return word;
}
std::optional<std::string> word_for(bool field) {
  return field ? std::optional<std::string>{"1"} : std::nullopt;
}

/// Calls `visit(name, field)` for each key.
template <class Keys, class Visit>
void for_each_key(Keys& keys, Visit visit) {
  visit(kCrcKey, keys.crc);
  visit("aofkit-from", keys.from);
  visit(kToKey, keys.to);
  visit("aofkit-break", keys.break_reason);
  visit("aofkit-gap", keys.gap);
  visit("aofkit-source-incr", keys.source_incr);
  visit("aofkit-attempt", keys.attempt);
  visit("aofkit-clock", keys.clock);
  visit("aofkit-step", keys.step);
  visit("aofkit-doubt", keys.doubts);
  visit("aofkit-replaced", keys.replaced_ids);
  visit("aofkit-damaged", keys.damaged_from);
  visit("aofkit-source", keys.source);
  visit("aofkit-server", keys.server);
  visit("aofkit-taken", keys.taken);
  visit("aofkit-maker", keys.maker);
  visit("aofkit-loads", keys.loads);
  visit("aofkit-mended", keys.is_mended);
  visit("aofkit-dropping", keys.is_dropping);
  visit("aofkit-thinned", keys.is_thinned);
  for (std::size_t tier = 0; tier < kTierKeys.size(); ++tier) {
    visit(kTierKeys.at(tier), keys.tier_spans.at(tier));
  }
}

}  // namespace

std::string_view to_string(BreakReason reason) {
  return kBreakReasons.at(static_cast<std::size_t>(reason));
}

ArchiveKeys keys_of(const Entry& entry) {
  ArchiveKeys keys;
  if (entry.extra.empty()) return keys;
  for_each_key(keys, [&entry](std::string_view name, auto& field) {
    if (const auto word = entry.get(name)) load(*word, field);
  });
  return keys;
}

void add_keys(Entry& entry, const ArchiveKeys& keys) {
  for_each_key(keys, [&entry](std::string_view name, const auto& field) {
    if (auto word = word_for(field)) entry.set(name, std::move(*word));
  });
}

void forget_tiers(Entry& base) {
  for (const std::string_view key : kTierKeys) base.erase(key);
}

void unseal(Entry& entry) {
  entry.erase(kCrcKey);
  entry.erase(kToKey);
}

}  // namespace aofkit
