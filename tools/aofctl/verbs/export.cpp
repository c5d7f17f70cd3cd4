#include "tools/aofctl/verbs/export.h"

#include <unistd.h>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/unique_staging.h>
#include <aofkit/archive/restore/point_replay.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/upgrade/export.h>

#include "tools/aofctl/key_printer.h"
#include "tools/aofctl/restore_points.h"

namespace aofkit::cli {
namespace {

std::optional<KeyPrinter::Style> listing_style_from(const Arguments& arguments, const Path& file) {
  const std::string extension = file.extension().string();
  const std::string format =
      arguments.text("format").value_or(extension.substr(extension.empty() ? 0 : 1));
  if (format == "csv") return KeyPrinter::Style::csv;
  return format == "json" || format == "jsonl" ? std::optional{KeyPrinter::Style::json}
                                               : std::nullopt;
}

void require_place(const Invocation& run, const HistoryReader& history, const Path& file) {
  const Path& own = history.is_cluster() ? history.place().dir : history.place().aof_dir;
  const Path resolved = run.files.resolve(file);
  if ((!history.url_of(kOnlyShard) && is_within(resolved, run.files.resolve(own))) ||
      !is_folder(run.files, resolved.parent_path())) {
    throw Error(ErrorKind::refused, "must be in a folder that exists, outside the AOF directory",
                {.file = file, .advice = "choose another place"});
  }
}

/// As JSON or CSV, for other tools.
int export_listing(const Invocation& run, const HistoryReader& history, const Path& file,
                   KeyPrinter::Style style) {
  Console& console = run.console;
  const bool is_piped = file == "-";
  if (run.arguments.has("target")) run.arguments.reject("--target goes with --format rdb or aof");
  if (run.arguments.has("into-db")) run.arguments.reject("--into-db goes with --format rdb or aof");
  if (is_piped && (console.is_json() || run.dry_run())) {
    run.arguments.reject("with - as FILE, stdout has only the keys");
  }
  if (!is_piped) {
    require_absent(run.files, file);
    require_place(run, history, file);
  }
  const KeyChoice keys = keys_from(run);
  const CopyOptions options = copy_options_from(run, "exporting");
  const PointData data = data_at(history, point_from(run, history), keys.names, options);
  note_point(console, data);
  const Deadlines deadlines = options.expiry == Expiry::keep
                                  ? data.horizons().of_keys
                                  : deadlines_for(options.expiry, data.time, options.clock->now());
  std::optional<StagedFile> staged;
  if (!is_piped && !run.dry_run()) {
    // It holds all the data, so it is as private as the files that it comes from.
    Ownership ownership = data.snapshot.info->ownership;
    ownership.mode = (ownership.mode & 0640U) | 0600U;
    staged.emplace(stage_beside(run.files, run.files.resolve(file),
                                {::geteuid(), ::getegid(), ownership.mode}));
  }
  ByteCount started = 0;
  KeyPrinter printer{style, [&](std::string_view bytes) {
                       if (!staged) return console.write(bytes);
                       staged->append(bytes);
                       // The disk is slower than the printing, so it starts at once.
                       if (staged->size() - started < 8 * kMiB) return;
                       staged->file().start_writeback(Offset{started}, staged->size() - started);
                       started = staged->size();
                     }};
  if (style == KeyPrinter::Style::csv && !run.dry_run()) printer.print_csv_header();
  std::uint64_t count = 0;
  const auto print = [&](const StoredKey& key) {
    if (!keys.matches(key.db, key.name) || !is_there(key, {deadlines, deadlines})) return;
    ++count;
    if (!run.dry_run()) printer.print(key, deadlines);
  };
  for_each_key(data.snapshot, print, options.progress);
  printer.flush();
  if (staged) staged->publish(run.files.resolve(file), IfExists::fail);
  if (const auto warning = warning_of_opaque_values(printer)) console.warn(*warning);
  if (is_piped) return 0;
  const std::string_view format = style == KeyPrinter::Style::csv ? "csv" : "json";
  console.report(
      {{fmt::format("write {} of {} to {}, as {}", counted(count, "key"), data.description,
                    run.files.resolve(file), format == "csv" ? "CSV" : "lines of JSON")}},
      run.dry_run(), "", {{"format", format}, {"keys", count}});
  return 0;
}

int run_export(const Invocation& run, const HistoryReader& history) {
  const Arguments& arguments = run.arguments;
  const std::string& file = arguments.operands()[1];
  const auto style = listing_style_from(arguments, file);
  if ((file == "-" && !style) || file.ends_with('/')) {
    arguments.reject("FILE must be the name of a new file");
  }
  if (style) return export_listing(run, history, file, *style);
  const ExportOptions options{
      format_from(arguments).value_or(file.ends_with(".rdb") ? PartFormat::rdb : PartFormat::aof),
      target_from(arguments),
      scratch_from(arguments),
      run.dry_run(),
      run.console.progress("exporting"),
      arguments.has("allow-rejected")};
  // A copy of a point can take long, so let a name that is taken be refused first.
  require_absent(run.files, file);
  require_place(run, history, file);
  Plan plan;
  const auto copy = read_point(
      history, point_from(run, history),
      {{copy_options_from(run, "copying")}, keys_from(run), db_from(arguments, "into-db")},
      [&](FileSystem& files, const Location& location) {
        plan = export_file(files, location, file, options);
        warn_if_scanned(run.console, files, location);
      });
  if (copy) {
    const Plan& first = copy->whole.plan;
    print_chosen(run.console, "stopping before", copy->whole.chosen);
    plan.steps.insert(plan.steps.begin(), first.steps.front());
    plan.warnings.insert(plan.warnings.begin(), first.warnings.begin(), first.warnings.end());
  }
  run.console.report(plan, run.dry_run(), "", {{"format", to_string(options.format)}});
  return 0;
}

}  // namespace

Verb export_verb() {
  return {
      {"aofctl export",
       "PATH|STORE FILE",
       "Write the dataset as one file, for an older server, another vendor's, or other tools",
       "Plain commands, with no RDB part and no annotations, are the way back from an RDB version "
       "that is too new. Where commands follow the base, a scratch server under TMPDIR carries "
       "them out, and must be able to read the base. FILE must not exist. For a point in the past, "
       "or all shards of a cluster, TMPDIR needs room for a copy.\n"
       "JSON has a line for each key, as aofctl get --json prints it, and CSV has a row. For these "
       "two, FILE may be - for stdout.",
       for_writing(joined(
           {{{"format", "rdb|aof|json|csv",
              "A snapshot, plain commands, or a list of keys (default: as FILE ends, or else aof)"},
             {"target", "SERVER-VERSION",
              "Fit the file to this server, such as redis-6.2; refuse if it would lose data"}},
            key_options(),
            {into_db_option()},
            point_options(),
            store_reading_options()})),
       {"aofctl export /var/lib/redis appendonly.aof --format aof --target redis-6.2",
        "aofctl export /backup/redis users.csv --match 'user:*' --to 14:00"}},
      [](const Invocation& run) { return copy_from_history(run, run_export); }};
}

}  // namespace aofkit::cli
