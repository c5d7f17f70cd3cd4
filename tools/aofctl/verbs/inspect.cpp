#include "tools/aofctl/verbs/inspect.h"

#include <algorithm>

#include <aofkit/aofdir/locate/lone_file.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/aofdir/startup/startup.h>
#include <aofkit/archive/timeline/provenance.h>
#include <aofkit/manifest/archive_format.h>

#include "tools/aofctl/cluster_report.h"
#include "tools/aofctl/store_source.h"
#include "tools/aofctl/table.h"
#include "tools/cli/view_json.h"

namespace aofkit::cli {
namespace {

std::vector<std::string> row_of(const Part& part) {
  std::optional<RdbVersion> version;
  attempt([&] { version = rdb_version_of(&part); });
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

std::vector<std::string> problems_in_store(StoreReader& store) {
  std::vector<std::string> problems;
  for (const Error& problem : store.problems()) problems.emplace_back(problem.what());
  return problems;
}

int inspect_cluster(const Invocation& run) {
  const ClusterHistory history = ClusterHistory::read(*run.cluster);
  report_cluster(run, history);
  if (run.console.is_json()) return 0;
  print_timeline(run.console, history.window.restorable);
  for (const std::string& problem : history.problems()) {
    run.console.line(run.console.styled(Tone::bad, "problem: ") + problem);
  }
  return 0;
}

int inspect(const Invocation& run) {
  const View view = View::pin(run.files, run.location());
  require_known_archive_version(view.manifest);
  const Usage usage = usage_of(run.files, view);
  const bool in_use = usage.in_use == Answer::yes;
  Timeline timeline;
  std::vector<std::string> problems =
      run.store != nullptr ? problems_in_store(*run.store) : problems_of(view);
  try {
    timeline = timeline_of(view, {written_until(view, wall_clock().now())});
  } catch (const Error& error) {
    problems.emplace_back(error.what());
  }

  const Startup startup = predict_startup(run.files, view);
  Console& console = run.console;
  if (console.is_json()) {
    Json object = view_to_json(view);
    object.update({{"problems", problems},
                   {"in_use", in_use},
                   {"loads", json_of(startup.names_loaded())},
                   {"restorable", ranges_to_json(timeline.restorable)},
                   {"gaps", timeline.gaps},
                   {"generations", generations_to_json(timeline)}});
    object["store"] = run.store != nullptr ? store_to_json(run.store->summary()) : Json();
    console.json(object);
    for (const Surprise& surprise : startup.surprises) console.warn_in_report(surprise.text());
    return 0;
  }
  console.line(run.store != nullptr ? heading_of(view, run.store->summary())
                                    : heading_of(view, usage));
  console.line(startup.describe());
  print_parts(console, run.files, view, startup.dump);
  print_provenance(console, timeline);
  print_timeline(console, timeline.restorable);
  for (const std::string& problem : problems) {
    console.line(console.styled(Tone::bad, "problem: ") + problem);
  }
  for (const Surprise& surprise : startup.surprises) console.warn_in_report(surprise.text());
  const auto next = problems.empty() ? next_step_for(view.layout) : Cure::check;
  if (next && !names_a_part(view.location)) {
    console.line("next: " + Remedy{*next, view.location}.text());
  }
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
          [](const Invocation& run) {
            return on_path_or_store(run, StoreReader::Repeat::after_retention, inspect,
                                    inspect_cluster);
          }};
}

}  // namespace aofkit::cli
