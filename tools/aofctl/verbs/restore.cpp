#include "tools/aofctl/verbs/restore.h"

#include <aofkit/archive/restore/age_warning.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

#include "tools/aofctl/restore_points.h"

namespace aofkit::cli {
namespace {

/// The two dots after the first offset, since a file's name may have such dots too.
std::size_t range_mark_in(std::string_view text) {
  std::size_t dots = text.find("..");
  while (dots != std::string_view::npos) {
    const std::size_t colon = text.rfind(':', dots);
    if (colon != std::string_view::npos &&
        parse_number<ByteCount>(text.substr(colon + 1, dots - colon - 1))) {
      break;
    }
    dots = text.find("..", dots + 1);
  }
  return dots;
}

/// Beside an option that looks for a command, `--match` and `--db` help to find that.
Matching matching_in(const Arguments& arguments) {
  const auto is_range = [](const std::string& text) {
    return range_mark_in(text) != std::string::npos;
  };
  return arguments.has("before-last") || arguments.has("without-last") ||
                 std::ranges::any_of(arguments.all("without"), is_range)
             ? Matching::only_a_command
             : Matching::keys;
}

void remind_of_expiries(const Invocation& run, const RestoreTarget& target) {
  if (std::holds_alternative<Newest>(target) || run.arguments.has("expiry") ||
      run.console.is_json()) {
    return;
  }
  run.console.line(
      "keys keep their expiry times, so any that have expired since then are gone when a server "
      "starts; --expiry resume gives each the time that it had left");
}

std::vector<NodeAddress> nodes_from(const Arguments& arguments) {
  std::vector<NodeAddress> nodes;
  for (const std::string& list : arguments.all("nodes")) {
    for (const std::string_view text : split(list, ',')) {
      const auto node = NodeAddress::parse(trimmed(text));
      if (!node || !node->has_numeric_ip() || node->port == 0 || node->bus_port == 0) {
        arguments.reject(
            fmt::format("--nodes takes IP:PORT, or IP:PORT@BUS-PORT where the bus is not at PORT + "
                        "10000, and not {}; a nodes.conf holds no host's name",
                        config_word(text)));
      }
      if (std::ranges::count(nodes, *node) > 0) {
        arguments.reject(fmt::format("--nodes has {} twice", config_word(text)));
      }
      nodes.push_back(*node);
    }
  }
  return nodes;
}

int run_restore(const Invocation& run, const HistoryReader& history) {
  const Arguments& arguments = run.arguments;
  arguments.require_at_most_one_of({"nodes", "merge"});
  const RestoreTarget target = point_from(run, history);
  if (arguments.has("replicas") && !arguments.has("nodes")) {
    arguments.reject("--replicas needs --nodes, with the replicas' addresses last");
  }
  Reshaping reshaping{{copy_options_from(run, "copying"),
                       {nodes_from(arguments), arguments.number("replicas").value_or(0)},
                       arguments.has("merge")},
                      keys_from(run, matching_in(arguments)),
                      db_from(arguments, "into-db")};
  RestoreOptions& options = reshaping.restore;
  options.copy.adds_aof = true;
  for (const std::string& text : arguments.all("without")) {
    if (const std::size_t dots = range_mark_in(text); dots != std::string::npos) {
      const BeforePosition first = position_from(arguments, text.substr(0, dots), history);
      const std::string rest = text.substr(dots + 2);
      const auto offset = parse_number<ByteCount>(rest);
      options.copy.without_ranges.push_back({first,
                                             offset ? BeforePosition{first.file, Offset{*offset}}
                                                    : position_from(arguments, rest, history),
                                             arguments.all("match"), db_from(arguments)});
    } else {
      options.copy.without.push_back(position_from(arguments, text, history));
    }
  }
  if (const auto command = arguments.text("without-last")) {
    options.copy.without_last = last_from(arguments, *command);
  }
  Restored copy = restore_reshaped(history, arguments.operands()[1], target, reshaping);
  restore_settings(history, target, run.dry_run(), copy);
  if (const auto warning = warning_of_age(copy.newest, wall_clock().now());
      warning && std::holds_alternative<Newest>(target)) {
    copy.whole.plan.warnings.push_back(*warning);
  }
  report_copy(run, copy);
  if (matching_in(arguments) == Matching::only_a_command &&
      (arguments.has("match") || arguments.has("db")) && !run.console.is_json()) {
    run.console.line("--match and --db have only picked the command; they leave no key out");
  }
  remind_of_expiries(run, target);
  return 0;
}

}  // namespace

Verb restore_verb() {
  return {
      {"aofctl restore",
       "PATH|STORE DEST",
       "Make a new directory with the data as of some moment",
       "PATH is an archive, a backup, a live directory, or one with history; it is never "
       "changed. DEST must be new or empty. With no target it is the newest state. A cut never "
       "falls inside a transaction. --without undoes one mistake, and keeps the writes after it.\n"
       "From a cluster, or with --nodes, it makes a dir with a nodes.conf for each node, directly "
       "under DEST. "
       "A cluster has only database 0, so keys in another are refused without --into-db 0.\n"
       "With --before-last, --without-last or a range, --match and --db pick the command, and no "
       "keys.\n"
       "TIME is 14:30, 'yesterday 14:30', '10m ago', '2026-12-21 14:30:00', RFC 3339 or Unix "
       "seconds. aofctl "
       "inspect shows what can be restored.",
       for_writing(joined(
           {{{"without", "FILE:OFFSET",
              "Replay everything but this command, or all from one to another with "
              "FILE:OFFSET..FILE:OFFSET; may be repeated",
              true},
             {"without-last", "COMMAND", "Replay everything but the last command of this name"},
             {"nodes", "IP:PORT,...",
              "Make a cluster of these nodes, from any source (default: those that a cluster had)",
              true},
             {"replicas", "N",
              "Give each primary this many of the --nodes, from the end of the list, as replicas"},
             {"merge", "", "For a cluster: make one dir with all its keys, for a single server"}},
            key_options(),
            {into_db_option()},
            point_options(),
            store_reading_options()})),
       {"aofctl restore /backup/redis /var/lib/redis-new --to 14:00 --expiry resume",
        "aofctl restore s3://backups/redis /var/lib/redis-new --identity key.txt",
        "aofctl restore /backup/redis /var/lib/redis-new --before-last FLUSHALL",
        "aofctl restore dump.rdb.gz /restored --nodes 10.0.1.1:7000,10.0.1.2:7000,10.0.1.3:7000",
        "aofctl restore /backup/redis /var/lib/staging --exclude 'session:*'",
        "aofctl restore /backup/redis /var/lib/redis-new --without-last DEL --match 'user:*'"}},
      [](const Invocation& run) { return copy_from_history(run, run_restore); }};
}

}  // namespace aofkit::cli
