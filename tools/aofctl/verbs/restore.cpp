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

void require_command_for_match(const Arguments& arguments) {
  const auto is_range = [](const std::string& text) {
    return range_mark_in(text) != std::string::npos;
  };
  if (std::ranges::any_of(arguments.all("without"), is_range)) return;
  if ((arguments.has("match") || arguments.has("db")) && !arguments.has("before-last") &&
      !arguments.has("without-last")) {
    arguments.reject(
        "--match and --db only pick the command for --before-last, --without-last or a range of "
        "--without; aofctl "
        "recover puts back chosen keys");
  }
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
  require_command_for_match(arguments);
  arguments.require_at_most_one_of({"nodes", "merge"});
  const RestoreTarget target = point_from(run, history);
  RestoreOptions options{copy_options_from(run, "copying"), nodes_from(arguments),
                         arguments.has("merge")};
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
  Restored copy = restore_history(history, arguments.operands()[1], target, options);
  restore_settings(history, target, run.dry_run(), copy);
  if (const auto warning = warning_of_age(copy.newest, wall_clock().now());
      warning && std::holds_alternative<Newest>(target)) {
    copy.whole.plan.warnings.push_back(*warning);
  }
  report_copy(run, copy);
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
       "From a cluster's archive it makes a dir with a nodes.conf for each shard, directly under "
       "DEST.\n"
       "TIME is 14:30, 'yesterday 14:30', '10m ago', '2026-12-21 14:30:00', RFC 3339 or Unix "
       "seconds. aofctl "
       "inspect shows what can be restored.",
       for_writing(joined(
           {{{"without", "FILE:OFFSET",
              "Replay everything but this command, or all from one to another with "
              "FILE:OFFSET..FILE:OFFSET; may be repeated",
              true},
             {"without-last", "COMMAND", "Replay everything but the last command of this name"},
             {"match", "GLOB",
              "For --before-last, --without-last and a range: only a command that can change such "
              "a key; "
              "may be repeated",
              true},
             {"db", "N", "For those three: only a command for this database"},
             {"nodes", "IP:PORT,...",
              "For a cluster: the new address of each shard, in the order of their slots (default: "
              "those of its primaries)",
              true},
             {"merge", "", "For a cluster: make one dir with all its keys, for a single server"}},
            point_options(),
            store_reading_options()})),
       {"aofctl restore /backup/redis /var/lib/redis-new --to 14:00 --expiry resume",
        "aofctl restore s3://backups/redis /var/lib/redis-new --identity key.txt",
        "aofctl restore /backup/redis /var/lib/redis-new --before-last FLUSHALL",
        "aofctl restore /backup/redis /var/lib/redis-new --without-last DEL --match 'user:*'"}},
      [](const Invocation& run) { return copy_from_history(run, run_restore); }};
}

}  // namespace aofkit::cli
