#include "tools/aofctl/verbs/cat.h"

#include <set>
#include <vector>

#include <aofkit/aofdir/convert/text_search.h>
#include <aofkit/aofdir/io/buffered_writer.h>
#include <aofkit/aofdir/io/record_sorter.h>
#include <aofkit/aofdir/locate/generations.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/read/live_replay.h>
#include <aofkit/aofdir/read/search.h>
#include <aofkit/aofdir/scan/soundness.h>
#include <aofkit/aofdir/server/commands.h>
#include <aofkit/aofdir/startup/startup.h>
#include <aofkit/archive/cluster/restore/cluster_history.h>
#include <aofkit/archive/timeline/continuity.h>
#include <aofkit/core/error.h>
#include <aofkit/core/text.h>

#include "tools/aofctl/base_keys.h"
#include "tools/aofctl/command_printer.h"
#include "tools/cli/process.h"

namespace aofkit::cli {
namespace {

/// Puts the lines of several shards into the order of the times that they start with.
class LineMerger {
 public:
  explicit LineMerger(std::size_t time_size) : time_size_(time_size) {}

  /// What takes the lines of the next shard. Their own order stands, whatever its clock did.
  Sink next_shard() {
    latest_.clear();
    return [this](std::string_view bytes) {
      for (std::size_t end = bytes.find('\n'); end != std::string_view::npos;
           end = bytes.find('\n')) {
        line_ += bytes.substr(0, end + 1);
        bytes.remove_prefix(end + 1);
        latest_ = std::max(latest_, line_.substr(0, time_size_));
        lines_.add(latest_, std::exchange(line_, {}));
      }
      line_ += bytes;
    };
  }

  void merge_into(const Sink& sink) {
    lines_.for_each([&sink](std::string_view /*time*/, std::string_view line) { sink(line); },
                    [](ByteCount /*done*/, ByteCount /*total*/) { throw_if_interrupted(); });
  }

 private:
  std::size_t time_size_;
  std::string latest_;
  std::string line_;
  RecordSorter lines_{8 * kMiB};
};

CommandFilter filter_from(const Invocation& run) {
  const Arguments& arguments = run.arguments;
  const Instant now = wall_clock().now();
  const auto db = arguments.number("db");
  std::vector<std::string> names;
  for (const std::string& list : arguments.all("command")) {
    for (const std::string_view name : split(list, ',')) names.emplace_back(trimmed(name));
  }
  CommandFilter filter{std::move(names), GlobSet{arguments.all("match")},
                       db ? std::optional{Db{*db}} : std::nullopt, arguments.time("since", now),
                       arguments.time("until", now)};
  if (const auto text = arguments.text("grep")) {
    filter.test = [text](const Command& command) { return holds_text(command, *text); };
  }
  if (filter.since) run.console.note("since " + format_time(*filter.since));
  if (filter.until) run.console.note("until " + format_time(*filter.until));
  return filter;
}

CommandPrinter::Style style_from(const Invocation& run) {
  run.arguments.require_at_most_one_of({"resp", "json"});
  for (const std::string_view name : {"resp", "follow", "command", "since", "until", "skip-base"}) {
    run.arguments.require_at_most_one_of({"base-keys", name});
  }
  if (run.arguments.has("resp")) return CommandPrinter::Style::resp;
  return run.console.is_json() ? CommandPrinter::Style::json : CommandPrinter::Style::text;
}

void require_no_rdb(const PartList& parts, const Location& source) {
  for (const Part& part : parts) {
    if (part.format != PartFormat::rdb || (part.type == PartType::history && holds_no_data(part))) {
      continue;
    }
    throw Error(ErrorKind::refused, "is an RDB, whose keys plain protocol would leave out",
                {.file = part.path,
                 .advice = fmt::format("add --skip-base for the commands alone, or get everything "
                                       "with: {}",
                                       Remedy{Cure::export_commands, source})});
  }
}

std::vector<PartList> generations_to_read(const Invocation& run, const View& view) {
  if (!run.arguments.has("history")) return {view.parts};
  std::vector<PartList> generations = generations_of(view);
  std::erase_if(generations, [](const PartList& parts) { return parts.empty(); });
  for (std::size_t index = 1; index < generations.size(); ++index) {
    const auto gap = gap_between(generations[index - 1], generations[index]);
    if (gap && run.arguments.has("resp") && !run.arguments.has("skip-base")) {
      throw Error(
          ErrorKind::refused,
          "the history has a gap, so its commands do not give the data: " + *gap,
          {.file = view.location.dir, .advice = "add --skip-base for the commands that there are"});
    }
    if (gap) run.console.warn("commands are missing, or are shown again: " + *gap);
  }
  return generations;
}

/// Hints for a search that found nothing.
std::set<std::string> hints_for(const Invocation& run, const View& view, bool has_rdb_keys) {
  std::set<std::string> hints;
  if (const std::size_t left_out = generations_of(view).size() - 1;
      left_out > 0 && !run.arguments.has("history")) {
    hints.insert(fmt::format("nothing was found, but the history of {} was left out; add --history",
                             counted(left_out, "older generation")));
  }
  if (run.arguments.has("command") && !view.location.redis_conf) {
    hints.insert("if the server has that command under rename-command, give that name");
  }
  if (has_rdb_keys && (run.arguments.has("match") || run.arguments.has("grep"))) {
    hints.insert("no command matches; --base-keys looks among the keys of a base");
  }
  return hints;
}

/// Returns how many keys it has printed. `folder` goes before each base's name.
std::uint64_t list_bases(const Invocation& run, const View& view, const CommandFilter& filter,
                         const Path& folder = {}) {
  std::uint64_t printed = 0;
  for (const PartList& parts : generations_to_read(run, view)) {
    const bool has_base = !parts.empty() && parts.front().info &&
                          (parts.front().is_snapshot() || parts.front().format == PartFormat::rdb);
    if (has_base) {
      printed += print_base_keys(run.console, parts.front(), folder, view.location, filter,
                                 run.arguments.text("grep"));
    } else if (!parts.empty()) {
      run.console.warn(fmt::format(
          "{} is missing, or is no snapshot; without --base-keys any commands in it are shown",
          printable(parts.front().entry.file)));
    }
  }
  return printed;
}

struct Printed {
  ReplayCursor end;
  bool has_rdb_keys = false;
};

/// Piped into one server, a shard's flush would take the other shards' keys too.
void heed_flush_in_shard(const Invocation& run, const Command& command, const std::string& shard) {
  const CommandFacts* const facts = find_command(command.name);
  if (facts == nullptr || facts->effect == Effect::on_keys ||
      facts->effect == Effect::replicas_only) {
    return;
  }
  const std::string cause =
      fmt::format("{} has a {}, which in one server would reach the other shards' keys too", shard,
                  spelling_of(*facts));
  if (run.arguments.has("skip-base")) return run.console.warn(cause);
  throw Error(ErrorKind::refused, cause,
              {.advice = "add --skip-base for the commands that there are, or use aofctl export"});
}

Printed print_generations(const Invocation& run, const Location& source, const View& view,
                          const std::string& shard, CommandPrinter& printer) {
  const std::vector<PartList> generations = generations_to_read(run, view);
  const bool is_protocol = run.arguments.has("resp");
  bool skips_base = run.arguments.has("skip-base");
  if (is_protocol && !skips_base && !generations.empty()) {
    require_no_rdb(generations.front(), source);
  }
  bool has_rdb_keys = false;
  bool saw_no_time = false;
  LoadOptions options{
      .allow_torn_end = true,
      .progress = [](ByteCount /*done*/, ByteCount /*total*/) { throw_if_interrupted(); }};
  options.on_command = [&](const Command& command) {
    if (skips_base && command.part->is_snapshot()) return;
    saw_no_time = saw_no_time || !command.time;
    if (is_protocol && !shard.empty() && printer.filter().accepts(command)) {
      heed_flush_in_shard(run, command, shard);
    }
    printer.print(command);
  };
  options.on_rdb = [&](const Part& part, const File& /*file*/, const RdbSummary& rdb) {
    has_rdb_keys = has_rdb_keys || rdb.keys > 0;
    if (rdb.keys == 0 || skips_base || run.arguments.has("history")) return;
    run.console.note(fmt::format("{} is an RDB of {}, which are not shown",
                                 Path{shard} / part.entry.file, counted(rdb.keys, "key")));
  };
  ReplayCursor cursor;
  const CommandFilter& filter = printer.filter();
  const Search wanted{&filter, is_protocol};
  const bool is_search = !filter.names.empty() || !filter.keys.empty();
  for (const PartList& parts : generations) {
    if (!is_whole(parts)) {
      run.console.warn(fmt::format("the generation of {} lacks a file, and is left out",
                                   printable(parts.front().entry.file)));
    } else if (const auto torn_at = replay_parts(parts, view.location, options, cursor,
                                                 is_search ? &wanted : nullptr)
                                        .torn_at) {
      printer.flush();
      run.console.warn(torn_end_left_out(parts.back(), *torn_at));
    }
    // A later base repeats what the commands before it made.
    skips_base = skips_base || is_protocol;
  }
  printer.flush();
  if (saw_no_time && (run.arguments.has("since") || run.arguments.has("until"))) {
    run.console.warn("commands with no timestamp are left out");
  }
  return {cursor, has_rdb_keys};
}

void follow(const Invocation& run, View view, const ReplayCursor& from, CommandPrinter& printer) {
  replay_live(run.files, std::move(view), from,
              {.on_command = [&printer](const Command& command) { printer.print(command); },
               .on_break = [&run](const std::string& why) { run.console.warn(why); },
               .on_idle =
                   [&] {
                     printer.flush();
                     run.console.end_line();
                     run.console.flush();
                     return !is_interrupted();
                   }});
}

void require_one_stream(const Invocation& run, const HistoryReader& history,
                        const Members& members) {
  if (run.arguments.has("follow") &&
      (history.is_cluster() || history.url_of(kOnlyShard) || history.foreign() != nullptr)) {
    run.arguments.reject(
        "--follow takes one stream in a folder: a server's dir, the archive that is shipped to a "
        "store, or one of a cluster's shard- folders");
  }
  for (const std::string& problem :
       history.loose_shards().empty() ? std::vector<std::string>{} : members.problems) {
    run.console.warn(problem);
  }
  if (!run.arguments.has("resp") || !members.has_moves) return;
  const std::string cause =
      "keys have moved between the shards, so their commands in one server do not give the data";
  if (run.arguments.has("skip-base")) return run.console.warn(cause);
  throw Error(ErrorKind::refused, cause,
              {.file = history.place().dir,
               .advice = Remedy{Cure::export_commands, history.place()}.text()});
}

int cat(const Invocation& run) {
  const HistoryReader history = run.history();
  const Members members = members_of(history);
  require_one_stream(run, history, members);
  CommandPrinter printer{run.console, style_from(run), filter_from(run)};
  // The lines of several shards are merged by the time that each starts with. Protocol has none.
  const bool merges =
      (history.is_cluster() || !history.loose_shards().empty()) && !run.arguments.has("resp");
  std::optional<LineMerger> merger;
  if (merges) {
    merger.emplace(
        (run.console.is_json() ? std::string_view{R"({"time":1234567890)"} : "2026-12-21T14:30:00Z")
            .size());
  }
  std::uint64_t keys_printed = 0;
  std::set<std::string> hints;
  const auto print = [&](const std::string& shard, View view) {
    view.require_complete();
    if (run.arguments.has("base-keys")) {
      keys_printed += list_bases(run, view, printer.filter(), shard);
      return hints.merge(hints_for(run, view, false));
    }
    if (merger) printer.begin_shard(shard, merger->next_shard());
    const Printed printed = print_generations(run, shard.empty() ? view.location : history.place(),
                                              view, shard, printer);
    if (run.arguments.has("follow")) return follow(run, std::move(view), printed.end, printer);
    if (printer.filter().is_set()) hints.merge(hints_for(run, view, printed.has_rdb_keys));
  };
  for (const std::string& shard : members.names) {
    if (members.empty.contains(shard)) run.console.warn(shard + " has no generation yet");
    if (members.empty.contains(shard) || Share::of_log(shard)) continue;
    // What has been printed cannot be taken back, so this read is never repeated.
    history.read(
        shard,
        [&](FileSystem& files, const Location& location) {
          std::vector<std::string> warnings;
          View view = view_of_data(files, location, warnings);
          for (const std::string& warning : warnings) run.console.warn(warning);
          try {
            print(shard, std::move(view));
          } catch (const Error&) {
            try_quietly([&printer] { printer.flush(); });
            throw;
          }
        },
        HistoryReader::Repeat::never);
  }
  if (merger) merger->merge_into([&run](std::string_view line) { run.console.write(line); });
  if (keys_printed == 0 && !printer.has_printed()) {
    for (const std::string& hint : hints) run.console.note(hint);
  }
  return 0;
}

}  // namespace

Verb cat_verb() {
  return {
      {"aofctl cat",
       "[PATH|STORE]",
       "Print the commands, one to a line",
       "Each line has the time, the database, FILE:OFFSET and the command, quoted as redis-cli "
       "reads it. With --json each line is a JSON object. TIME is 14:30, 'yesterday 14:30', '10m "
       "ago', '2026-12-21 14:30:00', RFC 3339 or Unix seconds.",
       for_reading(joined(
           {{{"command", "NAME",
              "Only this command, in any letter case; may be repeated, or a list with commas",
              true},
             {"match", "GLOB",
              "Only commands that can change a key which matches, as in KEYS; may be repeated",
              true},
             {"grep", "TEXT",
              "Only commands with this text in a value, a field or a member; with --base-keys, "
              "only such keys"},
             {"db", "N", "Only commands for this database"},
             {"since", "TIME", "Only commands stamped at or after this time"},
             {"until", "TIME", "Only commands stamped at or before this time"},
             {"history", "", "Start with the oldest generation that is kept"},
             {"base-keys", "",
              "List the base's keys, each with its database, type, size in bytes and expiry"},
             {"follow", "", "Go on as commands are written, across rewrites"},
             {"resp", "", "Print plain protocol, for redis-cli --pipe"},
             {"skip-base", "", "Leave out the base; --resp needs this where the base is an RDB"}},
            store_reading_options()})),
       {"aofctl cat /var/lib/redis --match 'user:*' --since '10m ago'",
        "aofctl cat /backup/redis --history --command flushall"}},
      cat,
      true};
}

}  // namespace aofkit::cli
