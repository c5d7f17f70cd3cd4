#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/aofdir/read/command_filter.h>
#include <aofkit/aofdir/read/other_databases.h>
#include <aofkit/aofdir/read/word_heads.h>
#include <aofkit/aofdir/slices/deal.h>
#include <aofkit/archive/cluster/restore/cluster_history.h>
#include <aofkit/archive/cluster/topology/members.h>
#include <aofkit/archive/past/logged_commands.h>
#include <aofkit/archive/restore/point_replay.h>
#include <aofkit/archive/timeline.h>
#include <aofkit/archive/timeline/continuity.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr Offset kEndOfPart{~ByteCount{0}};

/// A shard need not have been there at that second. Its commands then go on with the next
/// generation that it has.
CommandPlace place_in_shard(const View& view, const std::vector<PartList>& generations,
                            const RestoreTarget& target, const Progress& progress) {
  const auto* const at = std::get_if<AtTime>(&target);
  if (at == nullptr) return {generations.size()};
  const Timeline timeline = timeline_of(view);
  if (std::ranges::any_of(timeline.restorable,
                          [at](TimeRange range) { return range.holds(at->time); })) {
    return end_of(view, generations, find_restore_point(view, target, {.progress = progress}));
  }
  for (const GenerationTimes& generation : timeline.generations) {
    if (generation.last_known > at->time) {
      return place_of(view, generations, {generation.parts.front().entry.file});
    }
  }
  return {generations.size()};
}

void read_shard(const View& view, bool is_of_cluster, const LogReading& reading) {
  const std::vector<PartList> generations = generations_of(view);
  const auto place_at = [&](const RestoreTarget& target) {
    if (is_of_cluster) return place_in_shard(view, generations, target, reading.progress);
    return end_of(view, generations,
                  find_restore_point(view, target, {.progress = reading.progress}));
  };
  const CommandPlace from = place_at(AtTime{reading.after});
  const CommandPlace end = place_at(reading.end);
  const CommandPlace to = reading.goes_past_end ? CommandPlace{generations.size()} : end;
  EffectReader effects;
  for (std::size_t index = from.generation; CommandPlace{index} <= to && index < generations.size();
       ++index) {
    if (index > from.generation) {
      if (const auto gap = gap_between(generations[index - 1], generations[index])) {
        reading.on_gap(*gap, CommandPlace{index} >= end);
      }
    }
    replay_generation(
        view, generations, index, from, to,
        [&](const Command& command, CommandPlace place) {
          reading.on_command(command, effects.read(command), place >= end);
        },
        reading.progress);
  }
}

}  // namespace

const CommandEffect& EffectReader::read(const Command& command) {
  effect_.keys.clear();
  effect_.databases.clear();
  const auto facts_if_one_key = [&command] {
    const CommandFacts* const facts = find_command(own_name_of(command.part, command.name));
    return facts != nullptr && has_one_plain_key(*facts) ? facts : nullptr;
  };
  effect_.facts =
      command.name.empty() ? nullptr : one_key_commands_.of(command.name, facts_if_one_key);
  if (effect_.facts == nullptr || command.bytes.empty() || command.word_count < 2 ||
      (effect_.facts->treats_keys_apart && command.word_count > 2)) {
    read_slowly(command);
  } else {
    effect_.reach = CommandEffect::Reach::its_keys;
    effect_.keys.push_back({first_argument(command.bytes), command.db});
  }
  return effect_;
}

void EffectReader::read_slowly(const Command& command) {
  using enum CommandEffect::Reach;
  const CommandFacts* const facts = effect_.facts = facts_of(command);
  CommandKeys keys{.ranges = {{1, command.word_count}}};
  if (facts == nullptr) {
    effect_.reach = may_be_renamed_flush(command) ? hidden : unknown;
  } else if (facts->name == "multi" || facts->name == "exec") {
    effect_.reach = facts->name == "multi" ? multi : exec;
    return;
  } else if (facts->needs_cluster || facts->name == "cluster|setslot") {
    effect_.reach = slots;
    return;
  } else if (facts->effect == Effect::wipes_keys || facts->effect == Effect::swaps_keys) {
    effect_.reach = facts->effect == Effect::wipes_keys ? flush : swap;
    effect_.databases =
        facts->name == "flushdb" ? std::vector{command.db} : other_databases_of(command);
    return;
  } else {
    try {
      keys = keys_of(command, facts, {});
      effect_.reach = keys.reach == CommandKeys::Reach::no_key ? none : its_keys;
    } catch (const NeedsWholeReplay&) {
      effect_.reach = hidden;
      keys.ranges = keys_in(*facts, WordHeads{command}.words(), command.word_count);
    }
  }
  names_.clear();
  if (effect_.reach == none) return;
  keys.for_each(command, [this](std::string_view name, Db db, KeyUse use) {
    effect_.keys.push_back({names_.emplace_back(name), db, use});
  });
}

CommandPlace end_of(const View& view, const std::vector<PartList>& generations,
                    const RestorePoint& point) {
  return place_of(view, generations,
                  {point.parts.back().entry.file, point.cut.value_or(kEndOfPart)});
}

void replay_generation(const View& view, const std::vector<PartList>& generations,
                       std::size_t generation, CommandPlace from, CommandPlace to,
                       const std::function<void(const Command&, CommandPlace)>& visit,
                       const Progress& progress) {
  const PartList& parts = generations[generation];
  std::optional<UnixTime> time;
  for (std::size_t index = 0; index < parts.size(); ++index) {
    const Part& part = parts[index];
    if (CommandPlace{generation, index} >= to) return;
    if (part.is_snapshot() || CommandPlace{generation, index, kEndOfPart} <= from) continue;
    require_present(view, {&part, 1});
    const bool is_cut = to < CommandPlace{generation, index, kEndOfPart};
    const auto cut = is_cut ? std::optional{to.offset} : std::nullopt;
    const PartRange range = sound_range_of(view, parts, index, cut, progress);
    // A server writes no stamp at the start of a file if the second has not changed.
    ReplayCursor cursor{.offset = range.commands_begin,
                        .time = time ? time : time_at_start(parts, index)};
    replay(
        part, *part.open(), cursor, range.end,
        [&](const Command& command) {
          const CommandPlace place{generation, index, command.span.begin};
          if (place >= from) visit(command, place);
        },
        progress);
    time = cursor.time;
  }
}

std::vector<std::string> shards_of(const HistoryReader& source) {
  Members members = members_of(source);
  std::erase_if(members.names, [&members](const std::string& name) {
    return members.empty.contains(name) || Share::of_log(name);
  });
  return std::move(members.names);
}

void read_log(const HistoryReader& source, const LogReading& reading) {
  for (const std::string& shard : shards_of(source)) {
    reading.on_shard(shard);
    // What has been handed over cannot be taken back, so this read is never repeated.
    source.read(
        shard,
        [&](FileSystem& files, const Location& location) {
          std::vector<std::string> said_elsewhere;
          read_shard(view_to_restore(files, location, true, said_elsewhere), source.is_cluster(),
                     reading);
        },
        HistoryReader::Repeat::never);
  }
}

CommandFile::CommandFile(const Path& path)
    : file_(local_file_system().create(path, only_us(FileKind::regular))),
      out_([this](std::string_view bytes) {
        file_->write_at(end_, bytes);
        end_ += bytes.size();
      }) {}

void CommandFile::begin(Db db) {
  if (std::exchange(db_, db) != db) out_.write(encode_select(db));
  highest_db_ = std::max(highest_db_, db);
  ++commands_;
}

void CommandFile::add(const Command& command) {
  begin(command.db);
  if (!renamed_commands_) renamed_commands_ = command.part->renamed_commands;
  if (!command.bytes.empty()) return out_.write(command.bytes);
  command.read_protocol([this](std::string_view bytes) { out_.write(bytes); });
}

void CommandFile::add(Db db, std::span<const std::string_view> words) {
  begin(db);
  std::string command;
  append_command(command, words);
  out_.write(command);
}

PartRange CommandFile::finish() {
  out_.flush();
  PartRange range = range_in(*file_, PartType::incr, {});
  range.part.renamed_commands = renamed_commands_;
  range.highest_db = highest_db_;
  range.commands = commands_;
  return range;
}

PartRange range_of_snapshot(const Part& part, const Progress& progress) {
  PartRange range = range_of(part, examine_among({part}, 0, progress));
  range.part.type = PartType::base;
  range.end = range.commands_begin;
  range.commands = 0;
  return range;
}

}  // namespace aofkit
