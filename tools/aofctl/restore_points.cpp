#include "tools/aofctl/restore_points.h"

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/archive/cluster/restore/cluster_tiers.h>
#include <aofkit/core/text.h>
#include <aofkit/core/text_encoding.h>

#include "tools/cli/view_json.h"

namespace aofkit::cli {

namespace {

OptionSpecs target_options() {
  return {
      {"to", "TIME", "Keep every command stamped at or before this time"},
      {"or-earlier", "",
       "If that time cannot be restored, take the last second before it that can"},
      {"before", "FILE:OFFSET", "Stop before this command, as aofctl cat --history prints it"},
      {"before-last", "COMMAND", "Stop before the last command of this name, such as FLUSHALL"}};
}

/// A line in double quotes is read as redis-cli reads a word. Any other is the name as it stands.
NameSet names_in(FileSystem& files, const Path& file) {
  constexpr ByteCount kLargestList = 256 * kMiB;
  const std::string text = decode_text(read_small_file(files, file, kLargestList)).text;
  NameSet names;
  std::size_t number = 0;
  for (std::string_view line : split(text, '\n')) {
    ++number;
    if (line.ends_with('\r')) line.remove_suffix(1);
    if (line.empty()) continue;
    const auto words = line.starts_with('"') ? split_words(line) : std::vector{std::string{line}};
    if (!words || words->size() != 1) {
      throw Error(ErrorKind::usage, "a line that starts with a quote must be one quoted name",
                  {.file = file, .line = number});
    }
    names.insert(words->front());
  }
  return names;
}

std::string line_for(std::string_view label, const ChosenCommand& command) {
  return fmt::format("{}: {} db{} {}:{} {}", label, command.time ? format_time(*command.time) : "-",
                     command.db, printable(command.file), command.offset, command.text);
}

Json copy_to_json(const Restored& copy) {
  const CopyResult& whole = copy.whole;
  Json fields{{"dir", json_of(whole.dir)},
              {"bytes", whole.bytes},
              {"commands", whole.commands},
              {"to", json_of(copy.second)},
              {"last_command_time", json_of(whole.last_time)},
              {"chosen", chosen_to_json(whole.chosen)}};
  for (const auto& [shard, time] : copy.times) fields["shard_times"][shard] = json_of(time);
  for (const RestoredNode& node : copy.nodes) {
    fields["nodes"].push_back(
        {{"dir", json_of(node.dir)},
         {"shard", node.shard.empty() ? Json() : json_of(node.shard)},
         {"replica_of", node.replica_of ? json_of(copy.nodes[*node.replica_of].dir) : Json()},
         {"host", node.address.ip},
         {"port", node.address.port},
         {"bus_port", node.address.bus_port},
         {"slots", slots_to_json(node.slots)},
         {"to",
          json_of(copy.times.contains(node.shard) ? copy.times.at(node.shard) : copy.second)}});
  }
  return fields;
}

/// A shard goes by the name of its new dir, or else by the one that it has in the archive.
void print_shard_times(Console& console, const Restored& copy) {
  const auto print = [&console](std::string_view name, UnixTime time) {
    console.line(fmt::format("{} is as of {}", name, format_time(time)));
  };
  if (!copy.nodes.empty() && copy.times.contains(copy.nodes.front().shard)) {
    for (const RestoredNode& node : copy.nodes) {
      if (!node.replica_of) print(node.dir.filename().string(), copy.times.at(node.shard));
    }
    return;
  }
  for (const auto& [shard, time] : copy.times) print(shard, time);
}

void print_how_to_start(Console& console, const Restored& copy) {
  const CopyResult& whole = copy.whole;
  if (copy.nodes.empty()) {
    if (whole.last_time && whole.commands > 0) {
      console.line("the last command is from " + format_time(*whole.last_time));
    }
    return console.line(fmt::format(
        "to use it: redis-server YOUR-REDIS.CONF --dir {} --appendonly {}{}{}",
        shell_word(whole.dir.string()),
        whole.snapshot ? "no --dbfilename " + shell_word(*whole.snapshot) : "yes",
        whole.highest_db < Db{16} ? "" : fmt::format(" --databases {}", whole.highest_db + 1),
        name_flags(copy.names)));
  }
  console.line("to use it, put each dir on its host and start it; the nodes find each other:");
  for (const RestoredNode& node : copy.nodes) {
    console.line(fmt::format(
        "  on {}: redis-server YOUR-REDIS.CONF --dir {} --appendonly yes --cluster-enabled yes "
        "--cluster-config-file nodes.conf --port {} --cluster-port {}{}",
        node.address.ip, shell_word(node.dir.string()), node.address.port, node.address.bus_port,
        whole.highest_db == Db{0} ? ""
                                  : fmt::format(" --cluster-databases {}", whole.highest_db + 1)));
  }
}

}  // namespace

OptionSpecs point_options() { return joined({target_options(), replay_options()}); }

OptionSpecs viewing_options() {
  OptionSpecs options = point_options();
  std::erase_if(options, [](const OptionSpec& option) { return option.name == "expiry"; });
  return options;
}

OptionSpecs replay_options() {
  return joined(
      {{{"expiry", "keep|resume|drop",
         "Keep each expiry time (the default), give each key and field the time that it had left, "
         "or remove expiries"},
        {"allow-rejected", "", "Go on without the commands that the scratch server rejects"}},
       scratch_options()});
}

OptionSpecs key_options() {
  return {
      {"match", "GLOB", "Only keys that match, as in KEYS; may be repeated", true},
      {"keys-from", "FILE", "Only the keys in this file, one to a line, beside those that --match"},
      {"exclude", "GLOB", "No keys that match; may be repeated", true},
      {"db", "N", "Only the keys of this database (default: all)"}};
}

KeyChoice keys_from(const Invocation& run, Matching matching) {
  const Arguments& arguments = run.arguments;
  const auto file = arguments.text("keys-from");
  KeyFilter names;
  const bool picks_keys = matching == Matching::keys;
  const std::vector<std::string> globs =
      picks_keys ? arguments.all("match") : std::vector<std::string>{};
  if (file || !globs.empty()) {
    names = KeyFilter{file ? names_in(run.files, *file) : NameSet{}, globs};
  }
  return {names.without(arguments.all("exclude")), picks_keys ? db_from(arguments) : std::nullopt};
}

std::optional<Db> db_from(const Arguments& arguments, std::string_view option) {
  const auto db = arguments.number(option);
  return db ? std::optional{Db{*db}} : std::nullopt;
}

OptionSpec into_db_option() {
  return {"into-db", "N", "Put the keys into this database (default: each into its own)"};
}

BeforeLast last_from(const Arguments& arguments, const std::string& command) {
  return {command, arguments.all("match"), db_from(arguments)};
}

BeforePosition position_from(const Arguments& arguments, const std::string& text,
                             const HistoryReader& history) {
  const std::size_t colon = text.rfind(':');
  const auto offset = parse_number<ByteCount>(text.substr(colon + 1));
  if (colon == std::string::npos || !offset) {
    arguments.reject(
        fmt::format("{} is not FILE:OFFSET, as aofctl cat prints it", config_word(text)));
  }
  const Path file = text.substr(0, colon);
  return {(history.is_cluster() ? file : file.filename()).string(), Offset{*offset}};
}

std::optional<UnixTime> time_from(const Invocation& run, const HistoryReader& history,
                                  std::string_view option) {
  const Instant now = wall_clock().now();
  const auto time = run.arguments.time(option, now);
  if (!time || !run.arguments.has("or-earlier")) return time;
  const UnixTime earlier = last_restorable(history, *time, now).value_or(*time);
  if (earlier != *time) {
    run.console.warn(
        fmt::format("{} cannot be restored, so --or-earlier takes {}, which is {} earlier",
                    format_time(*time), format_time(earlier), format_duration(*time - earlier)));
  }
  return earlier;
}

RestoreTarget point_from(const Invocation& run, const HistoryReader& history) {
  const Arguments& arguments = run.arguments;
  arguments.require_at_most_one_of({"to", "before", "before-last"});
  if (arguments.has("or-earlier") && !arguments.has("to") && !arguments.has("from")) {
    arguments.reject("--or-earlier goes with --to TIME");
  }
  if (const auto time = time_from(run, history, "to")) return AtTime{*time};
  if (const auto command = arguments.text("before-last")) return last_from(arguments, *command);
  if (const auto position = arguments.text("before")) {
    return position_from(arguments, *position, history);
  }
  return Newest{};
}

Endpoint server_from(const Arguments& arguments, std::string_view option) {
  const auto url = arguments.text(option);
  if (!url) arguments.reject(fmt::format("--{} URL is missing", option));
  Endpoint server = endpoint_at(*url, arguments);
  const std::string last_step = url->substr(url->rfind('/') + 1);
  const bool is_primary_name = server.sentinels && last_step == server.sentinels->name;
  if (!url->starts_with("unix:") && !is_primary_name && parse_number<unsigned>(last_step) > 0U) {
    arguments.reject(fmt::format(
        "--{} cannot name a database, since each key belongs in its own; --db picks one{}", option,
        option == "into" ? ", and recover has --into-db" : ""));
  }
  return server;
}

CopyOptions copy_options_from(const Invocation& run, std::string progress_label) {
  CopyOptions options{.dry_run = run.dry_run(),
                      .progress = run.console.progress(std::move(progress_label)),
                      .scratch = scratch_from(run.arguments),
                      .allow_rejected = run.arguments.has("allow-rejected")};
  if (run.arguments.text("expiry") == "resume") options.expiry = Expiry::resume;
  if (run.arguments.text("expiry") == "drop") options.expiry = Expiry::drop;
  return options;
}

void print_chosen(Console& console, std::string_view label, std::span<const ChosenCommand> chosen) {
  if (console.is_json()) return;
  for (const ChosenCommand& command : chosen) console.line(line_for(label, command));
}

void note_point(Console& console, const PointData& data) {
  for (const ChosenCommand& command : data.chosen) {
    console.note(line_for("stopping before", command));
  }
  for (const std::string& warning : data.warnings) console.warn(warning);
}

Json chosen_to_json(const std::vector<ChosenCommand>& chosen) {
  Json list = Json::array();
  for (const ChosenCommand& command : chosen) {
    list.push_back({{"time", json_of(command.time)},
                    {"db", command.db.value()},
                    {"file", json_of(command.file)},
                    {"offset", command.offset.value()},
                    {"text", command.text}});
  }
  return list;
}

void report_copy(const Invocation& run, const Restored& copy) {
  Console& console = run.console;
  const std::span chosen{copy.whole.chosen};
  print_chosen(console, "stopping before", chosen.first(copy.stops));
  print_chosen(console, "leaving out", chosen.subspan(copy.stops));
  if (!console.is_json()) print_shard_times(console, copy);
  console.report(copy.whole.plan, run.dry_run(), "", copy_to_json(copy));
  if (!run.dry_run() && !console.is_json()) print_how_to_start(console, copy);
}

}  // namespace aofkit::cli
