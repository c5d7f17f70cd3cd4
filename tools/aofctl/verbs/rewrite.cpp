#include "tools/aofctl/verbs/rewrite.h"

#include <aofkit/aofdir/locate/lone_file.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/startup/startup.h>
#include <aofkit/archive/rewrite_archive.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/rewrite/live.h>

namespace aofkit::cli {
namespace {

Plan rewrite_here(const Invocation& run, const Location& location) {
  const Arguments& arguments = run.arguments;
  arguments.require_at_most_one_of({"base", "format"});
  const RewriteOptions options{
      .compaction = {format_from(arguments), arguments.has("allow-newer-rdb"),
                     scratch_from(arguments), run.console.progress("rewriting")},
      .base_file = arguments.text("base"),
      .history = arguments.has("keep-history") ? History::keep : History::remove,
      .dry_run = run.dry_run(),
      .allow_rejected = arguments.has("allow-rejected")};
  const View view = View::pin(run.files, location.whole_aof());
  if (const Usage usage = usage_of(run.files, view);
      usage.in_use == Answer::yes && !is_archive(view.manifest)) {
    throw Error(ErrorKind::refused, "is in use: " + usage.evidence,
                {.file = location.dir,
                 .advice = fmt::format("stop the server, or have it rewrite: {}",
                                       Remedy{Cure::rewrite_live, location})});
  }
  OwnedDirectory directory{run.files, location, claim_from(arguments)};
  return is_archive(directory.manifest()) ? rewrite_archive(directory, options)
                                          : rewrite_stopped(directory, options);
}

int rewrite(const Invocation& run) {
  // A running server rewrites by its own settings.
  for (const std::string_view option : {"base", "format", "keep-history", "allow-rejected"}) {
    run.arguments.require_at_most_one_of({"redis", option});
  }
  const auto server = endpoint_from(run.arguments, "redis");
  const Location location = run.location();
  const ByteCount before = total_size(View::pin(run.files, location.whole_aof()).parts);
  Plan plan = server ? rewrite_live(*server, run.files, location, run.dry_run(),
                                    run.console.progress("waiting for the server"),
                                    [&run](LogLevel /*level*/, const std::string& text) {
                                      run.console.note(text);
                                    })
                     : rewrite_here(run, location);
  if (names_a_part(location)) plan.warnings.push_back(warning_of_whole_aof(location));
  const View view = View::pin(run.files, location.whole_aof());
  warn_of_other_aofs(run.files, view, plan.warnings);
  const ByteCount after = total_size(view.parts);
  run.console.report(plan, run.dry_run(), "", {{"size_before", before}, {"size_after", after}});
  if (!run.dry_run() && !run.console.is_json()) {
    run.console.line(
        fmt::format("the AOF went from {} to {}", format_size(before), format_size(after)));
  }
  return 0;
}

}  // namespace

Verb rewrite_verb() {
  return {
      {"aofctl rewrite",
       "[PATH]",
       "Compact the AOF into a new base",
       "On a stopped directory scratch servers make the base, within --memory, which takes "
       "disk for the new base and a copy of the commands. On a live one, --redis asks that server "
       "and "
       "waits for the outcome. An archive always keeps its history.",
       for_writing(joined(
           {{{"format", "rdb|aof",
              "The new base's format (default: as the redis.conf says, or as the current base is)"},
             {"base", "FILE",
              "Verify this snapshot of the whole dataset, and commit it as the base"},
             {"keep-history", "", "Keep the old parts, listed as history"},
             {"allow-newer-rdb", "", "Accept a base that your server may be too old to read"},
             {"allow-rejected", "",
              "Go on without the commands that the scratch server rejects, and save the old parts "
              "for repair --undo"},
             {"redis", "URL", "The running server: redis://, rediss:// or unix://"}},
            scratch_options(),
            connection_options(),
            claim_options()})),
       {"aofctl rewrite /etc/redis/redis.conf",
        "aofctl rewrite /var/lib/redis --redis redis://127.0.0.1:6379"}},
      rewrite};
}

}  // namespace aofkit::cli
