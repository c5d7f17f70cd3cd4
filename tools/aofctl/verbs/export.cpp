#include "tools/aofctl/verbs/export.h"

#include <aofkit/aofdir/io/files.h>
#include <aofkit/upgrade/export.h>

#include "tools/aofctl/restore_points.h"

namespace aofkit::cli {
namespace {

int run_export(const Invocation& run, const HistoryReader& history) {
  const Arguments& arguments = run.arguments;
  const std::string& file = arguments.operands()[1];
  if (file == "-" || file.ends_with('/')) arguments.reject("FILE must be the name of a new file");
  const ExportOptions options{
      format_from(arguments).value_or(file.ends_with(".rdb") ? PartFormat::rdb : PartFormat::aof),
      target_from(arguments),
      scratch_from(arguments),
      run.dry_run(),
      run.console.progress("exporting"),
      arguments.has("allow-rejected")};
  // A copy of a point can take long, so let a name that is taken be refused first.
  if (run.files.info(file)) export_file(run.files, history.place(), file, options);
  const Path& own = history.is_cluster() ? history.place().dir : history.place().aof_dir;
  if (!history.url_of(kOnlyShard) && is_within(run.files.resolve(file), run.files.resolve(own))) {
    throw Error(ErrorKind::refused, "must be in a folder that exists, outside the AOF directory",
                {.file = file, .advice = "choose another place"});
  }
  Plan plan;
  const auto copy = read_point(history, point_from(run, history), copy_options_from(run, "copying"),
                               [&](FileSystem& files, const Location& location) {
                                 plan = export_file(files, location, file, options);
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
       "Write the dataset as one file, for an older server or another vendor's",
       "Plain commands, with no RDB part and no annotations, are the way back from an RDB version "
       "that is too new. Where commands follow the base, a scratch server under TMPDIR carries "
       "them out, and must be able to read the base. FILE must not exist. For a point in the past, "
       "or all shards of a cluster, TMPDIR needs room for a copy.",
       for_writing(joined(
           {{{"format", "rdb|aof",
              "A snapshot, or plain commands (default: rdb if FILE ends in .rdb, otherwise aof)"},
             {"target", "SERVER-VERSION",
              "Fit the file to this server, such as redis-6.2; refuse if it would lose data"}},
            point_options(),
            store_reading_options()})),
       {"aofctl export /var/lib/redis appendonly.aof --format aof --target redis-6.2"}},
      [](const Invocation& run) { return copy_from_history(run, run_export); }};
}

}  // namespace aofkit::cli
