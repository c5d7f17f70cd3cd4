#include "tools/aofctl/verbs/export.h"

#include <aofkit/upgrade/export.h>

#include "tools/aofctl/store_source.h"

namespace aofkit::cli {
namespace {

int run_export(const Invocation& run) {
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
  run.console.report(export_file(run.files, run.location(), file, options), run.dry_run(), "",
                     {{"format", to_string(options.format)}});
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
       "them out, and must be able to read the base. FILE must not exist.",
       for_writing(joined(
           {{{"format", "rdb|aof",
              "A snapshot, or plain commands (default: rdb if FILE ends in .rdb, otherwise aof)"},
             {"target", "SERVER-VERSION",
              "Fit the file to this server, such as redis-6.2; refuse if it would lose data"},
             {"allow-rejected", "", "Go on without the commands that the scratch server rejects"}},
            scratch_options(),
            store_reading_options()})),
       {"aofctl export /var/lib/redis appendonly.aof --format aof --target redis-6.2"}},
      [](const Invocation& run) {
        return on_path_or_store(run, StoreReader::Repeat::without_bad_objects, run_export);
      }};
}

}  // namespace aofkit::cli
