#include "tools/aofctl/verbs/bootstrap.h"

#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/archive/bootstrap/bootstrap.h>

#include "tools/aofctl/restore_points.h"

namespace aofkit::cli {
namespace {

Location dir_to_start(const Invocation& run) {
  const Path path = run.arguments.operands().front();
  const Names names = names_from(run.arguments);
  if (run.files.info(path) || path.extension() == ".conf") return locate(run.files, path, names);
  Location location = location_in(run.files.resolve(path), names);
  location.arguments = Operand{path, names}.words();
  return location;
}

int run_bootstrap(const Invocation& run) {
  const Arguments& arguments = run.arguments;
  const auto from = arguments.text("from");
  if (!from) arguments.reject("--from STORE is missing");
  const Location location = dir_to_start(run);
  const bool has_names = location.redis_conf || arguments.has("appendfilename") ||
                         arguments.has("appenddirname") ||
                         View::pin(run.files, location).layout != Layout::empty;
  const Bootstrapped done =
      bootstrap(run.files, location,
                {.open_source = [&] { return run.history_for(*from, location.dir); },
                 .archive = arguments.text("archive"),
                 .allows_empty = arguments.has("allow-empty"),
                 .prefers_source = arguments.has("prefer-store"),
                 .has_names = has_names,
                 .target = target_from(arguments),
                 .shard = arguments.text("shard").value_or(""),
                 .claim = claim_from(arguments),
                 .copy = copy_options_from(run, "reading")});
  constexpr std::array kFound{"data", "nothing", "damage"};
  run.console.report(done.plan, run.dry_run(),
                     done.found == FoundAtStart::data
                         ? "the data is there, and needs no change"
                         : "this is a first start: the store is empty too",
                     {{"dir", json_of(location.dir)},
                      {"found", kFound.at(static_cast<std::size_t>(done.found))},
                      {"restored", done.is_restored},
                      {"to", json_of(done.restored_second)},
                      {"saved_in", json_of(done.saved_in)}});
  if (!run.console.is_json() && !done.loads_text.empty()) run.console.line(done.loads_text);
  return 0;
}

}  // namespace

Verb bootstrap_verb() {
  return {
      {"aofctl bootstrap",
       "DIR",
       "Before each start of a server: mend its data, or restore it",
       "DIR is the server's dir or its redis.conf. Data that is there wins, and needs no store: a "
       "torn end is cut, and a pre-7.0 file or a lone dump becomes a multi-part AOF. With no data, "
       "the store's newest state is restored. It never asks, and exits 0 only if a server will "
       "start on the right data. If it is killed, run it again.",
       for_writing(joined(
           {{{"from", "STORE", "The store to restore from; an archive or a backup will do too"},
             {"archive", "DIR",
              "aofd's archive. If that has survived, it is restored from instead, since it has the "
              "writes that were not shipped yet"},
             {"allow-empty", "",
              "With no data, let the server start if the store is in reach and was never used"},
             {"prefer-store", "",
              "On damage that costs more than a torn end, set the files aside and restore"},
             {"target", "SERVER-VERSION",
              "Convert the files for this server, such as redis-7.0, if it could not load them"},
             {"shard", "SHARD",
              "For a cluster's node that has lost its nodes.conf too: its shard's number in the "
              "order of the slots, its name, or the node's IP:PORT"}},
            claim_options(),
            store_reading_options(),
            scratch_options()})),
       {"aofctl bootstrap /data --from s3://backups/redis --identity key.txt --allow-empty"}},
      run_bootstrap};
}

}  // namespace aofkit::cli
