#include "tools/aofctl/verb.h"

#include <unistd.h>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/archive/timeline/provenance.h>
#include <aofkit/archive/transfer/any_source.h>
#include <aofkit/archive/transfer/unpacking.h>

#include "tools/cli/process.h"

namespace aofkit::cli {
namespace {

/// Root restores for whoever owns the place that it restores to.
Ownership ownership_of_copies(FileSystem& files, const Path& destination) {
  Ownership ownership{::geteuid(), ::getegid()};
  if (ownership.user == 0 && !destination.empty()) {
    ownership = nearest_ownership(files, files.resolve(destination));
  }
  ownership.mode = 0640;
  return ownership;
}

std::string identity_flags(const Arguments& arguments) {
  std::string flags;
  for (const std::string& file : arguments.all("identity")) {
    flags += " --identity " + shell_word(file);
  }
  return arguments.has("instance-metadata") ? flags + " --instance-metadata" : flags;
}

/// For a verb that copies data out.
bool needs_only_newest(const Arguments& arguments) {
  const std::initializer_list<std::string_view> of_the_past{
      "to", "before", "before-last", "without", "without-last", "from", "since", "versions"};
  const std::vector<std::string>& operands = arguments.operands();
  return std::ranges::none_of(of_the_past,
                              [&](std::string_view option) { return arguments.has(option); }) &&
         (operands.size() < 2 || !is_store_url(operands[1]));
}

HistoryReader open_source(const Invocation& run, const std::string& source, Names names,
                          const Path& destination, bool only_newest) {
  const Arguments& arguments = run.arguments;
  SourceOptions options{
      .history = {.names = std::move(names),
                  .warn = [&console =
                               run.console](const std::string& text) { console.warn(text); }},
      .copy = {.progress = run.console.progress("reading"),
               .scratch = scratch_from(arguments),
               .allow_rejected = arguments.has("allow-rejected")},
      .shards = arguments.has("merge") || arguments.has("nodes") ? Shards::and_dirs
                                                                 : Shards::and_snapshots,
      .on_unpacked = [&console = run.console](const Path& temporary, const Path& own) {
        console.rename_path(temporary, own);
      }};
  if (is_store_url(source)) {
    options.history.store = {run.store_access(), identities_from(arguments),
                             ownership_of_copies(run.files, destination), identity_flags(arguments),
                             only_newest};
  } else if (is_packed(source) || is_folder(run.files, source)) {
    options.history.store.ownership = ownership_of_copies(run.files, destination);
  }
  // A tar may hold a store.
  if (is_packed(source)) options.history.store.identities = identities_from(arguments);
  return open_any_source(run.files, source, std::move(options));
}

}  // namespace

HistoryReader Invocation::history(bool only_newest) const {
  return history_at(arguments.operands().empty() ? "." : arguments.operands().front(), only_newest);
}

HistoryReader Invocation::history_at(const std::string& source, bool only_newest) const {
  const std::vector<std::string>& operands = arguments.operands();
  return open_source(*this, source, names_from(arguments), operands.size() > 1 ? operands[1] : "",
                     only_newest);
}

HistoryReader Invocation::history_for(const std::string& source, const Path& destination) const {
  return open_source(*this, source, {}, destination, true);
}

HistoryReader Invocation::history_to_change() const {
  const std::string source = arguments.operands().empty() ? "." : arguments.operands().front();
  if (is_store_url(source)) return history();
  require_changeable(files, source);
  return open_history(files, source, {.names = names_from(arguments)});
}

Location Invocation::location() const {
  const HistoryReader source = history_to_change();
  if (!source.is_cluster()) return source.place();
  throw Error(ErrorKind::usage,
              "is the archive of a cluster, and this verb works on the files of one server",
              {.file = source.place().dir,
               .advice = "name one of its shard- folders, or make one server's dir of it with "
                         "aofctl restore --merge"});
}

StoreAccess Invocation::store_access() const {
  StoreAccess access = access_from(arguments);
  access.keep_going = throw_if_interrupted;
  return access;
}

OptionSpecs for_reading(OptionSpecs own) {
  return joined({std::move(own),
                 name_options(),
                 {{"json", "", "Print JSON, errors included, and nothing else on stdout"},
                  {"help", "", "Show this help"}}});
}

OptionSpecs for_writing(OptionSpecs own) {
  own.push_back({"dry-run", "", "Print the plan, and change nothing"});
  return for_reading(std::move(own));
}

int copy_from_history(const Invocation& run, int (*verb)(const Invocation&, const HistoryReader&)) {
  const HistoryReader history = run.history(needs_only_newest(run.arguments));
  try {
    const int exit_code = verb(run, history);
    history.warn_of_damaged_objects();
    return exit_code;
  } catch (const Error& error) {
    if (error.context().origin != Origin::store) history.warn_of_damaged_objects();
    throw;
  }
}

void warn_if_scanned(Console& console, FileSystem& files, const Location& location) {
  std::optional<TimeRange> times;
  // What is wrong with the files is for the verb to say.
  try_quietly([&] {
    if (const View view = View::pin(files, location); !view.parts.empty()) {
      times = scan_times_of(view.parts.front());
    }
  });
  if (times) console.warn(warning_of_scan(*times));
}

void add_to_plan(Plan& all, const Plan& own, const std::string& member) {
  for (const std::string& step : own.steps) {
    all.steps.push_back(member.empty() ? step : fmt::format("{}, in {}", step, member));
  }
  for (const std::string& warning : own.warnings) {
    all.warnings.push_back(about_member(member, warning));
  }
}

}  // namespace aofkit::cli
