#include <aofkit/archive/cluster/topology/log_entry.h>
#include <aofkit/archive/cluster/topology/members.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

std::string word_for(const std::optional<UnixTime>& second) {
  return second ? std::to_string(unix_seconds(*second)) : "-";
}

std::string word_for(const SlotRanges& slots) { return slots.empty() ? "-" : format_slots(slots); }

struct NewsWriter {
  std::string operator()(const SamplesBegin& begin) const {
    return "begin " + word_for(begin.earlier_end);
  }
  std::string operator()(const ShardGone& gone) const {
    return fmt::format("gone {} {}", gone.name, word_for(gone.arrived));
  }
  std::string operator()(SlotsAssigned assigned) const {
    return fmt::format("assigned {}", assigned.count);
  }
  std::string operator()(const StreamsArrived& arrived) const {
    return "arrived " + word_for(arrived.sample);
  }
  std::string operator()(const ShardRecord& shard) const {
    return fmt::format("shard {} {} {} {} {} {} {} {} {:d} {:d} {}", shard.name, shard.primary,
                       shard.address.text(), shard.epoch, word_for(shard.slots),
                       word_for(shard.open), word_for(shard.importing), word_for(shard.exporting),
                       shard.was_given_orders, shard.is_silent, shard.offset);
  }
};

std::optional<UnixTime> second_in(std::string_view word) {
  const auto number = parse_number<std::uint32_t>(word);
  return number ? std::optional{unix_time(*number)} : std::nullopt;
}

std::optional<ShardRecord> parse_shard_record(std::span<const std::string_view> words) {
  constexpr std::size_t kWords = 11;
  if (words.size() < kWords || !is_shard_name(words[0])) return std::nullopt;
  const auto address = NodeAddress::parse(words[2]);
  const auto epoch = parse_number<std::uint64_t>(words[3]);
  const auto offset = parse_number<std::uint64_t>(words[10]);
  if (!address || !epoch || !offset) return std::nullopt;
  ShardRecord shard{.name = std::string{words[0]},
                    .primary = std::string{words[1]},
                    .address = *address,
                    .epoch = *epoch,
                    .was_given_orders = words[8] == "1",
                    .is_silent = words[9] == "1",
                    .offset = StreamOffset{*offset}};
  auto word = words.begin() + 4;
  for (SlotRanges* const field : {&shard.slots, &shard.open, &shard.importing, &shard.exporting}) {
    auto slots = parse_slots(*word == "-" ? "" : *word);
    if (!slots) return std::nullopt;
    *field = std::move(*slots);
    ++word;
  }
  return shard;
}

}  // namespace

std::string LogEntry::text() const {
  return fmt::format("{} {}", unix_seconds(sample), std::visit(NewsWriter{}, news));
}

std::optional<LogEntry> LogEntry::parse(std::string_view text) {
  const auto words = split(text, ' ');
  const auto sample = second_in(words[0]);
  if (!sample || words.size() < 3) return std::nullopt;
  const std::string_view kind = words[1];
  const auto second = second_in(words[2]);
  if (kind == "begin" && (second || words[2] == "-")) {
    return LogEntry{*sample, SamplesBegin{second}};
  }
  if (kind == "arrived" && (second || words[2] == "-")) {
    return LogEntry{*sample, StreamsArrived{second}};
  }
  if (kind == "gone" && words.size() > 3) {
    return LogEntry{*sample, ShardGone{std::string{words[2]}, second_in(words[3])}};
  }
  if (const auto count = parse_number<std::size_t>(words[2]); kind == "assigned" && count) {
    return LogEntry{*sample, SlotsAssigned{*count}};
  }
  auto shard = kind == "shard" ? parse_shard_record(std::span{words}.subspan(2)) : std::nullopt;
  return shard ? std::optional{LogEntry{*sample, std::move(*shard)}} : std::nullopt;
}

}  // namespace aofkit
