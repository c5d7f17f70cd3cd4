#include "tools/aofctl/verbs/get.h"

#include <aofkit/aofdir/convert/payload.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/archive/past/versions.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

#include "tools/aofctl/key_printer.h"
#include "tools/aofctl/restore_points.h"
#include "tools/cli/shared_options.h"
#include "tools/cli/store_options.h"

namespace aofkit::cli {
namespace {

std::string glob_for(std::string_view name) {
  std::string glob;
  for (const char letter : name) {
    if (contains("*?[\\", {&letter, 1})) glob += '\\';
    glob += letter;
  }
  return glob;
}

/// Returns how the point is described.
std::string print_keys(const Invocation& run, const HistoryReader& history,
                       const VersionOptions& options, KeyPrinter& printer, NameSet& found) {
  const PointData data = data_at(history, options.end, options.keys.names, options.copy);
  note_point(run.console, data);
  const Horizons horizons = data.horizons();
  std::multimap<std::string, StoredKey> keys;
  SnapshotReader snapshot{data.snapshot, options.copy.progress};
  snapshot.for_each([&](const StoredKey& key) {
    if (options.keys.matches(key.db, key.name) && is_there(key, horizons)) {
      keys.emplace(key.name, key);
    }
  });
  for (const std::string& name : std::span{run.arguments.operands()}.subspan(1)) {
    const auto [first, end] = keys.equal_range(name);
    if (first == end || !found.insert(name).second) continue;
    std::map<Db, const StoredKey*> by_database;
    for (auto key = first; key != end; ++key) by_database[key->second.db] = &key->second;
    for (const auto& [db, key] : by_database) printer.print(*key, horizons.of_fields);
  }
  return data.description;
}

void print_version(Console& console, const KeyVersion& version, KeyPrinter& printer) {
  const auto value = read_payload(version.payload);
  const std::optional<ShownValue> shown = value ? std::optional{ShownValue{*value}} : std::nullopt;
  const std::string_view type = value ? type_name(value->type, value->version) : "";
  if (console.is_json()) {
    printer.begin_object(version.db, version.name);
    printer.add_fields({{"type", value ? Json(type) : Json()}});
    printer.add_expiry("expiry", version.expiry);
    printer.add_value("value", shown ? &*shown : nullptr);
    printer.add_fields({{"time", json_of(version.time)},
                        {"file", json_of(version.file)},
                        {"offset", json_of(version.offset)},
                        {"command", version.offset ? Json(version.command) : Json()},
                        {"gap", version.gap.empty() ? Json() : Json(version.gap)}});
    return printer.end_object();
  }
  if (!version.gap.empty()) {
    printer.raw("  " + console.styled(Tone::warning, "gap: " + version.gap) + '\n');
  }
  printer.raw(fmt::format("  {} {}\n", version.time ? format_time(*version.time) : "-",
                          version.offset ? fmt::format("{}:{} {}", printable(version.file),
                                                       *version.offset, version.command)
                                         : fmt::format("{}, a base", printable(version.file))));
  if (!value) return printer.raw("    (not there)\n");
  if (version.expiry) printer.raw(fmt::format("    ({})\n", expiry_label(version.expiry)));
  printer.print_lines(*shown, "    ");
}

void print_versions(const Invocation& run, const HistoryReader& history,
                    const VersionOptions& options, KeyPrinter& printer, NameSet& found) {
  std::string label;
  const auto print = [&](const KeyVersion& version) {
    found.insert(version.name);
    if (const std::string own = key_label(version.db, version.name);
        std::exchange(label, own) != own && !run.console.is_json()) {
      printer.raw(own + '\n');
    }
    decoding(version.db, version.name, [&] { print_version(run.console, version, printer); });
  };
  const std::vector<std::string> warnings = for_each_version(history, options, print);
  printer.flush();
  for (const std::string& warning : warnings) run.console.warn(warning);
}

int run_get(const Invocation& run, const HistoryReader& history) {
  const Arguments& arguments = run.arguments;
  const bool wants_versions = arguments.has("versions");
  if (!wants_versions && (arguments.has("since") || arguments.has("until"))) {
    arguments.reject("--since and --until go with --versions; --to gives one point");
  }
  arguments.require_at_most_one_of({"until", "to", "before", "before-last"});
  const auto names = std::span{arguments.operands()}.subspan(1);
  const Instant now = wall_clock().now();
  VersionOptions options{{KeyFilter{NameSet{names.begin(), names.end()}}, db_from(arguments)},
                         arguments.time("since", now),
                         point_from(run, history),
                         copy_options_from(run, "reading")};
  options.until = arguments.time("until", now);
  if (options.until && options.since > options.until) arguments.reject("--since is after --until");
  if (auto* const last = std::get_if<BeforeLast>(&options.end)) {
    std::ranges::transform(names, std::back_inserter(last->keys), glob_for);
  }
  KeyPrinter printer{run.console.is_json() ? KeyPrinter::Style::json : KeyPrinter::Style::text,
                     [&run](std::string_view bytes) { run.console.write(bytes); }};
  NameSet found;
  std::string where = options.since || options.until ? "that stretch" : "the history that is kept";
  if (wants_versions) {
    print_versions(run, history, options, printer, found);
  } else {
    where = print_keys(run, history, options, printer, found);
  }
  printer.flush();
  if (const auto warning = warning_of_opaque_values(printer)) run.console.warn(*warning);
  std::vector<std::string> missing;
  for (const std::string& name : names) {
    if (!found.contains(name)) missing.push_back(config_word(name));
  }
  if (missing.empty()) return 0;
  const std::string cause = fmt::format("not in {}: {}", where, fmt::join(missing, ", "));
  if (found.empty()) {
    throw Error(ErrorKind::refused, cause,
                {.advice = wants_versions
                               ? "a KEY is a whole name; aofctl cat --history --match GLOB searches"
                               : "a KEY is a whole name; --versions shows when it was there"});
  }
  run.console.warn(cause);
  return static_cast<int>(ErrorKind::refused);
}

}  // namespace

Verb get_verb() {
  return {{"aofctl get",
           "PATH|STORE KEY...",
           "Print keys as they were at some moment, or each value that they had",
           "With no point it is the newest state. A scratch server replays only the commands that "
           "these keys depend on. It exits 4 if a key is not there. With --json each line is a "
           "JSON object.\n"
           "TIME is 14:30, 'yesterday 14:30', '10m ago', '2026-12-21 14:30:00', RFC 3339 or Unix "
           "seconds.",
           for_reading(joined(
               {{{"db", "N", "Only in this database (default: all)"},
                 {"versions", "",
                  "List each value that a key had, with its time and the command that made it"},
                 {"since", "TIME", "For --versions: start with the value that stood at this time"},
                 {"until", "TIME", "For --versions: end at this time"}},
                viewing_options(),
                store_reading_options()})),
           {"aofctl get /backup/redis user:17 --to 14:00",
            "aofctl get /backup/redis jobs --versions --since 13:50"}},
          [](const Invocation& run) { return copy_from_history(run, run_get); },
          true};
}

}  // namespace aofkit::cli
