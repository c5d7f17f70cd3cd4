#include <aofkit/aofdir/codec/record_reader.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/read/search.h>
#include <aofkit/aofdir/scan/checksums.h>
#include <aofkit/archive/restore/chosen_command.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

/// Commands of one kind that follow each other closely, as a script sends them.
struct Burst {
  struct End {
    CommandPlace place;
    std::optional<UnixTime> time;
  };

  End first;
  End last;
  std::uint64_t count = 0;
  bool opens_its_part = false;  ///< Then it may have begun in the one before.
};

bool are_close(const Burst::End& earlier, const Burst::End& later) {
  constexpr std::chrono::seconds kLongestPause{1};
  // For a file with no stamps.
  constexpr ByteCount kLongestDistance = 16 * kKiB;
  if (earlier.time && later.time) return *later.time - *earlier.time <= kLongestPause;
  return earlier.place.generation == later.place.generation &&
         earlier.place.part == later.place.part &&
         later.place.offset - earlier.place.offset <= kLongestDistance;
}

/// The last in that part. Its count is 0 if the part has no such command.
Burst last_burst_in(const View& view, const PartList& parts, CommandPlace place,
                    std::optional<Offset> cut, const CommandFilter& filter,
                    const Progress& progress) {
  const std::size_t index = place.part;
  const Part& part = parts[index];
  const Examination found = examine_among(parts, index, progress);
  // Damage could hide a later one.
  require_sound(found, part, view.location, TornEnd::leave_out);
  require_checksums(part, *part.open(), view.location, progress);
  Burst burst;
  ReplayCursor cursor{found.commands_begin};
  search(
      part, *part.open(), cursor, std::min(found.sound_end(), cut.value_or(part.end())), {&filter},
      [&](const Command& command) {
        if (!filter.accepts(command)) return;
        const Burst::End end{{place.generation, index, command.span.begin}, command.time};
        if (burst.count == 0 || !are_close(burst.last, end)) {
          const Burst::End start{place, found.first.seen.first_stamp};
          burst = {end, end, 0, burst.count == 0 && start.time && are_close(start, end)};
        }
        burst.last = end;
        ++burst.count;
      },
      progress);
  return burst;
}

/// Adds the part of the burst that lies in earlier files. Damage there is no obstacle.
void extend_back(Burst& burst, const View& view, const std::vector<PartList>& generations,
                 const CommandFilter& filter, const Progress& progress) {
  for (CommandPlace place{burst.first.place.generation, burst.first.place.part};
       burst.opens_its_part;) {
    if (place.part == 0 || generations[place.generation][place.part - 1].is_snapshot()) {
      if (place.generation == 0 || generations[place.generation - 1].empty()) return;
      place.part = generations[--place.generation].size();
    }
    const PartList& parts = generations[place.generation];
    if (!is_whole(parts) || parts[--place.part].is_snapshot()) return;
    Burst earlier;
    failure_of(
        [&] { earlier = last_burst_in(view, parts, place, std::nullopt, filter, progress); });
    if (earlier.count == 0 || !are_close(earlier.last, burst.first)) return;
    burst = {earlier.first, burst.last, earlier.count + burst.count, earlier.opens_its_part};
  }
}

std::string describe_burst(const Burst& burst, const std::vector<PartList>& generations,
                           const std::string& command, const std::string& shard) {
  const auto position_of = [&](const Burst::End& end) {
    const std::string& file = generations[end.place.generation][end.place.part].entry.file;
    return fmt::format("{}:{}", Path{shard} / file, end.place.offset);
  };
  return fmt::format(
      "this {} is the last of a burst of {}, which began at {}{}; for all of them, give --before "
      "{}, or --without {}..{} with the same --match",
      config_word(command), burst.count, position_of(burst.first),
      burst.first.time ? " (" + format_time(*burst.first.time) + ")" : "", position_of(burst.first),
      position_of(burst.first), position_of(burst.last));
}

}  // namespace

std::string first_words(const Command& command) {
  constexpr std::size_t kLongest = 160;
  std::string text;
  bool is_cut = false;
  command.read_words([&](const WordPiece& piece) {
    is_cut = is_cut || text.size() > kLongest || !piece.is_first();
    if (is_cut) return;
    text += (text.empty() ? "" : " ") + config_word(piece.bytes.substr(0, kLongest));
    is_cut = piece.size > kLongest;
  });
  return is_cut ? text + " ..." : text;
}

// A server writes no stamp at the start of a file if the second has not changed.
std::optional<UnixTime> time_at_start(const PartList& parts, std::size_t index) {
  const auto tally_of = [](const Part& part) {
    const auto file = part.open();
    return scan_committed(*file, {.end = commands_begin(part, *file)}, part.end()).seen;
  };
  for (std::size_t earlier = index; earlier-- > 0 && !parts[earlier].is_snapshot();) {
    if (const auto stamp = tally_of(parts[earlier]).last_stamp) return stamp;
  }
  const bool is_stamped =
      parts.front().format == PartFormat::rdb && tally_of(parts[index]).first_stamp;
  return is_stamped ? rdb_creation_time(*parts.front().open()) : std::nullopt;
}

Offset commands_begin(const Part& part, const File& file) {
  return part.format == PartFormat::rdb ? walk_rdb(file, part.end()).end : Offset{0};
}

void require_present(const View& view, std::span<const Part> parts) {
  for (const Part& part : parts) {
    if (!part.info) {
      throw Error(ErrorKind::damaged, "is needed for this restore, but missing",
                  {.file = part.path, .advice = Remedy{Cure::inspect, view.location}.text()});
    }
  }
}

void refuse_choice(const View& view, std::string cause) {
  throw Error(
      ErrorKind::refused, std::move(cause),
      {.file = view.location.dir, .advice = Remedy{Cure::cat_history, view.location}.text()});
}

CommandPlace place_of(const View& view, const std::vector<PartList>& generations,
                      const BeforePosition& position) {
  for (std::size_t generation = 0; generation < generations.size(); ++generation) {
    for (std::size_t part = 0; part < generations[generation].size(); ++part) {
      const std::string& file = generations[generation][part].entry.file;
      // `cat` escapes a name, and what it prints is what gets pasted.
      if (file == position.file || printable(file) == position.file) {
        return {generation, part, position.offset};
      }
    }
  }
  refuse_choice(view, fmt::format("no part is called {}", config_word(position.file)));
}

CommandPlace find_last(const View& view, const std::vector<PartList>& generations,
                       std::optional<Offset> cut, const BeforeLast& wanted,
                       const Progress& progress, std::vector<std::string>& warnings,
                       const std::string& shard) {
  const CommandFilter filter{{wanted.command}, GlobSet{wanted.keys}, wanted.db};
  if (wanted.keys.empty() && (equals_ignoring_case(wanted.command, "del") ||
                              equals_ignoring_case(wanted.command, "unlink"))) {
    warnings.push_back(
        fmt::format("a server also logs its own expiries as {}; if this is not the one that you "
                    "mean, pick it with --match",
                    config_word(wanted.command)));
  }
  bool crossed_a_break = false;
  for (std::size_t generation = generations.size(); generation-- > 0;) {
    const PartList& parts = generations[generation];
    require_present(view, parts);
    for (std::size_t part = parts.size(); part-- > 0 && !parts[part].is_snapshot();) {
      Burst burst = last_burst_in(view, parts, {generation, part}, std::exchange(cut, std::nullopt),
                                  filter, progress);
      if (burst.count == 0) continue;
      extend_back(burst, view, generations, filter, progress);
      if (burst.count > 1) {
        warnings.push_back(describe_burst(burst, generations, wanted.command, shard));
      }
      if (crossed_a_break) {
        warnings.emplace_back(
            "a gap follows this command; a later one of its kind may have fallen in the gap");
      }
      return burst.last.place;
    }
    cut.reset();
    crossed_a_break =
        crossed_a_break || (!parts.empty() && keys_of(parts.front().entry).break_reason);
  }
  refuse_choice(
      view, fmt::format("no {}{} is in these files or their history{}", config_word(wanted.command),
                        wanted.keys.empty() ? "" : " of a key that matches",
                        view.location.redis_conf
                            ? ""
                            : "; if the server has it under rename-command, give that name"));
}

Approach approach(const View& view, const PartList& parts, std::size_t index, Offset offset,
                  const Progress& progress) {
  const Part& part = parts[index];
  require_present(view, std::span{parts}.first(index + 1));
  const std::string place = fmt::format("{}:{}", printable(part.entry.file), offset);
  if (part.is_snapshot()) {
    refuse_choice(view, place + " is in a base, which is one snapshot and not a history");
  }
  const auto file = part.open();
  Approach found{scan_committed(*file, {.end = commands_begin(part, *file)},
                                std::min(offset, part.end()), {.progress = progress})};
  if (found.scan.stop != ScanStop::clean && found.scan.stop != ScanStop::ran_out) {
    require_sound(examine_among(parts, index, {}), part, view.location, TornEnd::refuse);
  }
  if (found.scan.seen.end != offset) refuse_choice(view, "no command starts at " + place);
  found.time =
      found.scan.seen.last_stamp ? found.scan.seen.last_stamp : time_at_start(parts, index);
  RecordReader reader{*file, {offset, part.end()}};
  if (const Record* const record = reader.next(); record != nullptr && record->is_command()) {
    const Db db = found.scan.seen.db.value_or(Db{0});
    found.command = {part.entry.file, offset, db, found.time,
                     first_words(command_of(part, *file, *record, db, found.time))};
    found.command_end = record->end;
    found.steers = record->kind != RecordKind::command;
  }
  return found;
}

}  // namespace aofkit
