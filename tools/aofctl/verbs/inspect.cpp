#include "tools/aofctl/verbs/inspect.h"

#include <algorithm>

#include <aofkit/aofdir/locate/lone_file.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/aofdir/startup/startup.h>
#include <aofkit/archive/timeline/provenance.h>
#include <aofkit/manifest/archive_format.h>

#include "tools/aofctl/table.h"
#include "tools/cli/view_json.h"

namespace aofkit::cli {
namespace {

std::vector<std::string> row_of(const Part& part) {
  std::optional<RdbVersion> version;
  try_quietly([&] { version = rdb_version_of(&part); });
  std::string extra;
  for (const auto& [key, value] : without_archive_keys(part.entry).extra) {
    extra += fmt::format("{}={} ", config_word(key), config_word(value));
  }
  return {part.is_dump ? "snapshot" : std::string{to_string(part.type)},
          fmt::format("{}", part.entry.seq),
          version ? "rdb " + version->header() : std::string{to_string(part.format)},
          part.info ? format_size(part.size()) : "missing",
          printable(part.entry.file),
          extra};
}

void print_parts(Console& console, FileSystem& files, const View& view,
                 const std::optional<Part>& dump) {
  std::vector<std::vector<std::string>> rows{{"TYPE", "SEQ", "FORMAT", "SIZE", "FILE"}};
  for (const Part& part : view.parts) rows.push_back(row_of(part));
  for (const Part& part : view.history) rows.push_back(row_of(part));
  for (const std::string& file : view.unlisted) {
    const auto info = files.info(view.location.aof_dir / file);
    rows.push_back({"unlisted", "", "", info ? format_size(info->size) : "", printable(file)});
  }
  if (dump) rows.push_back(row_of(*dump));
  if (rows.size() == 1) return;
  console.line("");
  for (const std::string& line : aligned(rows, "lrlrll")) console.line(line);
  console.line(fmt::format(
      "\n{} in {}{}", format_size(total_size(view.parts)), counted(view.parts.size(), "part"),
      view.history.empty()
          ? ""
          : fmt::format(", and {} of history", format_size(total_size(view.history)))));
}

/// One cell for each fortieth of the window: `=` if it can all be restored, `.` if none can.
std::string bar_of(const std::vector<TimeRange>& ranges) {
  constexpr std::int64_t kCells = 40;
  const UnixTime start = ranges.front().from;
  const auto length = ranges.back().to - start + std::chrono::seconds{1};
  std::string bar;
  for (std::int64_t cell = 0; cell < kCells; ++cell) {
    const UnixTime from = start + length * cell / kCells;
    const UnixTime to =
        std::max(from, start + length * (cell + 1) / kCells - std::chrono::seconds{1});
    const auto range = std::ranges::lower_bound(ranges, from, {}, &TimeRange::to);
    const char if_not_whole = range->from <= to ? '-' : '.';
    bar += range->holds(from) && range->holds(to) ? '=' : if_not_whole;
  }
  return bar;
}

void print_timeline(Console& console, const std::vector<TimeRange>& ranges) {
  if (ranges.empty()) return;
  console.line(fmt::format("\nRestorable  [{}]", bar_of(ranges)));
  for (std::size_t i = 0; i < ranges.size(); ++i) {
    if (i > 0) {
      console.line(console.styled(
          Tone::warning,
          fmt::format("  gap of {}", format_duration(ranges[i].from - ranges[i - 1].to))));
    }
    console.line(fmt::format("  {}  ({})", format_range(ranges[i]),
                             format_duration(ranges[i].to - ranges[i].from)));
  }
}

void print_kept(Console& console, const KeptSeconds& kept) {
  if (!kept.empty()) console.line("\nKept by tiers");
  for (const auto& [second, tiers] : kept) console.line("  " + describe_kept(second, tiers));
}

Json generations_to_json(const Timeline& timeline) {
  const auto text_or_null = [](const std::string& text) {
    return text.empty() ? Json() : json_of(text);
  };
  Json array = Json::array();
  for (const GenerationTimes& generation : timeline.generations) {
    const Provenance provenance = provenance_of(generation.parts);
    array.push_back({{"file", json_of(generation.parts.front().entry.file)},
                     {"server", text_or_null(provenance.server)},
                     {"source", text_or_null(provenance.source)},
                     {"break", json_of(generation.break_reason)},
                     {"restorable", ranges_to_json(generation.ranges)}});
  }
  return array;
}

void print_provenance(Console& console, const Timeline& timeline) {
  std::vector<std::vector<std::string>> rows{{"GENERATION", "SERVER", "SOURCE", "BREAK"}};
  bool has_news = false;
  for (const GenerationTimes& generation : timeline.generations) {
    const Provenance provenance = provenance_of(generation.parts);
    has_news = has_news || !provenance.server.empty() || !provenance.source.empty();
    rows.push_back({printable(generation.parts.front().entry.file), printable(provenance.server),
                    printable(provenance.source), generation.break_reason.value_or("")});
  }
  if (!has_news) return;
  console.line("");
  for (const std::string& line : aligned(rows, "llll")) console.line(line);
}

std::optional<Cure> next_step_for(Layout layout) {
  const bool is_single_file = layout == Layout::legacy || layout == Layout::upgrade_interrupted;
  return is_single_file ? std::optional{Cure::upgrade} : std::nullopt;
}

std::string heading_of(const View& view, const Usage& usage) {
  const Path& place = view.layout == Layout::multi_part ? view.location.aof_dir : view.location.dir;
  return fmt::format(
      "{}: {}{}, {}", place, to_string(view.layout), is_archive(view.manifest) ? " archive" : "",
      usage.in_use == Answer::no
          ? "not in use"
          : (usage.in_use == Answer::yes ? "in use: " : "perhaps in use: ") + usage.evidence);
}

std::string heading_of(const View& view, const StoreSummary& store) {
  return fmt::format(
      "{}: a store of {} in {}, {}", view.location.dir, format_size(store.stored_size),
      counted(store.objects, "object"),
      store.recipients.empty()
          ? "not encrypted"
          : printable(fmt::format("encrypted to {}...", fmt::join(store.recipients, "... and "))));
}

Json store_to_json(const StoreSummary& store) {
  return {{"objects", store.objects},
          {"size", store.stored_size},
          {"encrypted", !store.recipients.empty()}};
}

void print_problems(Console& console, const std::vector<std::string>& problems) {
  for (const std::string& problem : problems) {
    console.line(console.styled(Tone::bad, "problem: ") + problem);
  }
}

std::string brief(const SlotRanges& slots) {
  constexpr std::size_t kMostShown = 3;
  if (slots.empty()) return "none";
  return slots.size() <= kMostShown
             ? format_slots(slots)
             : fmt::format("{} in {} ranges", count_slots(slots), slots.size());
}

/// One shard of an archive. One that has left has no record.
struct ShardLine {
  std::string name;
  const ShardRecord* record = nullptr;
  TimeSet restorable;
  ByteCount size = 0;
};

std::vector<ShardLine> shard_lines(const ClusterHistory& history, const TopologySample& last) {
  std::vector<ShardLine> lines;
  for (const auto& shard : history.times->needed()) {
    const std::string& name = shard.first;
    const bool is_read = history.shards.contains(name);
    const auto record = last.shards.find(name);
    if (!is_read && record == last.shards.end()) continue;
    lines.push_back({name, record != last.shards.end() ? &record->second : nullptr,
                     is_read ? history.shards.at(name).restorable : TimeSet{},
                     is_read ? history.sizes.at(name) : 0});
  }
  std::ranges::stable_sort(lines, {}, [](const ShardLine& line) {
    return line.record != nullptr && !line.record->slots.empty() ? line.record->slots.front().first
                                                                 : kSlotCount;
  });
  return lines;
}

Json name_or_null(const std::string& name) { return name.empty() ? Json() : Json(name); }

Json cluster_to_json(const Path& dir, const ClusterHistory& history,
                     const std::vector<ShardLine>& lines) {
  Json shards = Json::array();
  ByteCount size = 0;
  for (const ShardLine& line : lines) {
    size += line.size;
    shards.push_back(
        {{"name", line.name},
         {"primary", line.record != nullptr ? json_of(line.record->address.text()) : Json()},
         {"slots", slots_to_json(line.record != nullptr ? line.record->slots : SlotRanges{})},
         {"size", line.size},
         {"restorable", ranges_to_json(line.restorable)}});
  }
  const SharedWindow& window = history.window;
  return {{"layout", "cluster"},
          {"dir", json_of(dir)},
          {"size", size},
          {"problems", history.problems()},
          {"in_use", history.is_being_written},
          {"restorable", ranges_to_json(window.restorable)},
          {"gaps", std::max<std::size_t>(window.restorable.size(), 1) - 1},
          {"kept", kept_to_json(window.kept)},
          {"start_limited_by", name_or_null(window.start_limited_by)},
          {"end_limited_by", name_or_null(window.end_limited_by)},
          {"shards", shards}};
}

void report_cluster(Console& console, const Path& dir, const ClusterHistory& history) {
  const TopologySample last = history.times->state_at(UnixTime::max());
  const std::vector<ShardLine> lines = shard_lines(history, last);
  if (console.is_json()) return console.json(cluster_to_json(dir, history, lines));
  console.line(fmt::format("{}: the archive of a cluster of {}{}\n", dir,
                           counted(last.shards.size(), "shard"),
                           history.is_being_written ? ", in use" : ""));
  std::vector<std::vector<std::string>> rows{
      {"SHARD", "PRIMARY", "SLOTS", "SIZE", "FROM", "TO", ""}};
  for (const ShardLine& line : lines) {
    std::vector<std::string> limits;
    if (line.name == history.window.start_limited_by) limits.emplace_back("start");
    if (line.name == history.window.end_limited_by) limits.emplace_back("end");
    rows.push_back(
        {line.name,
         line.record != nullptr
             ? fmt::format("{}:{}", line.record->address.ip, line.record->address.port)
             : "has left",
         line.record != nullptr ? brief(line.record->slots) : "", format_size(line.size),
         line.restorable.empty() ? "-" : format_time(line.restorable.front().from),
         line.restorable.empty() ? "-" : format_time(line.restorable.back().to),
         limits.empty() ? "" : fmt::format("limits the window's {}", fmt::join(limits, " and "))});
  }
  for (const std::string& line : aligned(rows, "lllrlll")) console.line(line);
  print_timeline(console, history.window.restorable);
  print_kept(console, history.window.kept);
  print_problems(console, history.problems());
}

void report_loose_shards(Console& console, const HistoryReader& history) {
  const std::vector<std::string>& problems = history.foreign()->problems;
  std::vector<std::vector<std::string>> rows{{"SHARD", "PRIMARY", "SLOTS", "SIZE"}};
  Json shards = Json::array();
  ByteCount total = 0;
  for (const auto& [record, location] : history.loose_shards()) {
    std::vector<std::string> said_by_check;
    const ByteCount size =
        total_size(view_of_data(history.local_files(), location, said_by_check).parts);
    const std::string address = record.address.port != 0 ? record.address.text() : "";
    total += size;
    rows.push_back(
        {record.name, address, record.slots.empty() ? "" : brief(record.slots), format_size(size)});
    shards.push_back({{"name", record.name},
                      {"primary", name_or_null(address)},
                      {"slots", slots_to_json(record.slots)},
                      {"size", size}});
  }
  const Path& dir = history.place().dir;
  if (console.is_json()) {
    return console.json({{"layout", "shards"},
                         {"dir", json_of(dir)},
                         {"size", total},
                         {"problems", problems},
                         {"restorable", Json::array()},
                         {"shards", shards}});
  }
  console.line(
      fmt::format("{}: {}, each copied by itself\n", dir, counted(shards.size(), "shard")));
  for (const std::string& line : aligned(rows, "lllr")) console.line(line);
  print_problems(console, problems);
}

/// All that is shown of one server. It is gathered first, since a store's read may be repeated.
struct Inspection {
  View view;
  Usage usage;
  Timeline timeline;
  std::vector<std::string> problems;
  Startup startup;
  std::optional<StoreSummary> store;
  std::optional<TimeRange> scanned;
  KeptSeconds kept;
};

Inspection inspection_of(FileSystem& files, const Location& location, StoreReader* store) {
  Inspection found{View::pin(files, location)};
  require_known_archive_version(found.view.manifest);
  found.usage = usage_of(files, found.view);
  if (store != nullptr) {
    found.store = store->summary();
    for (const Error& problem : store->problems()) found.problems.emplace_back(problem.what());
  } else {
    found.problems = problems_of(found.view);
  }
  if (const auto failure = failure_of([&] {
        const Chronology chronology =
            chronology_of(found.view, {written_until(found.view, wall_clock().now())});
        found.timeline = chronology.timeline();
        found.kept = shard_times_of(chronology).kept();
      })) {
    found.problems.emplace_back(failure->what());
  }
  found.startup = predict_startup(files, found.view);
  return found;
}

void report_server(const Invocation& run, const Inspection& found) {
  const auto& [view, usage, timeline, problems, startup, store, scanned, kept] = found;
  Console& console = run.console;
  if (console.is_json()) {
    Json object = view_to_json(view);
    object.update({{"problems", problems},
                   {"in_use", usage.in_use == Answer::yes},
                   {"loads", json_of(startup.names_loaded())},
                   {"restorable", ranges_to_json(timeline.restorable)},
                   {"kept", kept_to_json(kept)},
                   {"gaps", timeline.gaps},
                   {"generations", generations_to_json(timeline)}});
    object["store"] = store ? store_to_json(*store) : Json();
    object["scanned"] = scanned ? ranges_to_json({*scanned}).front() : Json();
    console.json(object);
  } else {
    console.line(store ? heading_of(view, *store) : heading_of(view, usage));
    console.line(startup.describe());
    print_parts(console, run.files, view, startup.dump);
    print_provenance(console, timeline);
    print_timeline(console, timeline.restorable);
    print_kept(console, kept);
    print_problems(console, problems);
  }
  for (const Surprise& surprise : startup.surprises) console.warn_in_report(surprise.text());
  if (scanned) console.warn_in_report(warning_of_scan(*scanned));
  const auto next = problems.empty() ? next_step_for(view.layout) : Cure::check;
  if (next && !names_a_part(view.location) && !console.is_json()) {
    console.line("next: " + Remedy{*next, view.location}.text());
  }
}

int run_inspect(const Invocation& run) {
  const HistoryReader history = run.history();
  if (history.is_cluster()) {
    report_cluster(run.console, history.place().dir, ClusterHistory::read(history));
    return 0;
  }
  if (!history.loose_shards().empty()) {
    report_loose_shards(run.console, history);
    return 0;
  }
  Inspection found;
  history.read(
      kOnlyShard,
      [&](FileSystem& files, const Location& location) {
        found = inspection_of(files, location, history.store_of(kOnlyShard));
        if (!found.view.parts.empty()) found.scanned = scan_times_of(found.view.parts.front());
      },
      HistoryReader::Repeat::after_retention);
  report_server(run, found);
  return 0;
}

}  // namespace

Verb inspect_verb() {
  return {{"aofctl inspect",
           "[PATH|STORE]...",
           "Show the parts, and the times that can be restored",
           "It reads the manifest and the ends of the files, so it is instant at any size. It "
           "shows what it can of a damaged directory; aofctl check gives the verdict. With several "
           "paths, --json gives a line for each.",
           for_reading(store_reading_options()),
           {"aofctl inspect /var/lib/redis", "aofctl inspect /etc/redis/redis.conf --json"}},
          run_inspect};
}

}  // namespace aofkit::cli
