#include "tools/aofctl/verbs/analyze.h"

#include <aofkit/archive/past/analysis.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

#include "tools/aofctl/key_printer.h"
#include "tools/aofctl/restore_points.h"
#include "tools/aofctl/table.h"
#include "tools/cli/shared_options.h"
#include "tools/cli/store_options.h"

namespace aofkit::cli {
namespace {

constexpr std::array<std::string_view, kExpiryLimits.size() + 2> kExpiryRows{
    "minute", "hour", "day", "week", "later", "never"};

Json with_amount(Json row, const Amount& amount) {
  row.update({{"keys", amount.keys}, {"bytes", amount.bytes}, {"memory", amount.memory}});
  return row;
}

Json prefixes_to_json(const std::vector<NamedAmount>& prefixes) {
  Json rows = Json::array();
  for (const NamedAmount& row : prefixes) {
    rows.push_back(with_amount({{"prefix", json_of(row.name)}}, row.amount));
  }
  return rows;
}

Json keys_to_json(const std::vector<NamedAmount>& keys) {
  Json rows = Json::array();
  for (const NamedAmount& row : keys) {
    rows.push_back({{"key", json_of(row.name)},
                    {"db", row.db.value()},
                    {"type", row.type},
                    {"bytes", row.amount.bytes},
                    {"memory", row.amount.memory}});
  }
  return rows;
}

Json growth_to_json(const Growth& growth) {
  Json written = Json::array();
  for (const NamedAmount& row : growth.most_written) {
    written.push_back(
        {{"key", json_of(row.name)}, {"db", row.db.value()}, {"writes", row.amount.keys}});
  }
  Json object = with_amount(Json::object(), growth.total);
  object.update({{"added", growth.added},
                 {"removed", growth.removed},
                 {"changed", growth.changed},
                 {"prefixes", prefixes_to_json(growth.prefixes)},
                 {"biggest", keys_to_json(growth.keys)},
                 {"writes", growth.writes},
                 {"most_written", written}});
  return object;
}

Json analysis_to_json(const Analysis& analysis) {
  Json object = with_amount({{"ok", true}, {"time", json_of(analysis.time)}}, analysis.total);
  object.update({{"memory_of", analysis.server.empty() ? Json() : json_of(analysis.server)},
                 {"expired_keys", analysis.expired_keys},
                 {"types", Json::array()},
                 {"databases", Json::array()},
                 {"prefix_count", analysis.prefix_count},
                 {"prefixes", prefixes_to_json(analysis.prefixes)},
                 {"biggest", keys_to_json(analysis.biggest)},
                 {"expiries", Json::array()},
                 {"growth", analysis.growth ? growth_to_json(*analysis.growth) : Json()},
                 {"chosen", chosen_to_json(analysis.chosen)}});
  for (const auto& [type, amount] : analysis.types) {
    object["types"].push_back(with_amount({{"type", type}}, amount));
  }
  for (const auto& [db, amount] : analysis.databases) {
    object["databases"].push_back(with_amount({{"db", db.value()}}, amount));
  }
  for (std::size_t row = 0; row < kExpiryRows.size(); ++row) {
    object["expiries"].push_back(
        with_amount({{"within", kExpiryRows.at(row)}}, analysis.expiries.at(row)));
  }
  return object;
}

std::string size_text(std::int64_t size, bool is_change) {
  const std::string_view plus = is_change && size > 0 ? "+" : "";
  return fmt::format("{}{}", size < 0 ? "-" : plus,
                     format_size(static_cast<ByteCount>(std::abs(size))));
}

std::string short_label(Db db, std::string_view name) {
  constexpr std::size_t kLongest = 40;
  return name.size() > kLongest ? key_label(db, std::string{name.substr(0, kLongest)} + "...")
                                : key_label(db, name);
}

/// A table whose rows end in a bar for their weights.
class BarTable {
 public:
  explicit BarTable(std::vector<std::string> heading) : rows_{std::move(heading)} {}

  void add(std::vector<std::string> cells, std::int64_t weight) {
    rows_.push_back(std::move(cells));
    weights_.push_back(std::abs(weight));
  }

  void add(std::string label, const Amount& amount, bool is_change = false) {
    add({std::move(label),
         is_change ? fmt::format("{:+}", amount.keys) : std::to_string(amount.keys),
         size_text(amount.bytes, is_change), size_text(amount.memory, is_change)},
        amount.memory);
  }

  void print(Console& console) {
    constexpr std::int64_t kWidth = 20;
    if (weights_.empty()) return;
    const std::string alignment = "l" + std::string(rows_.front().size() - 1, 'r') + "l";
    const std::int64_t heaviest = std::max<std::int64_t>(std::ranges::max(weights_), 1);
    for (std::size_t row = 0; row < weights_.size(); ++row) {
      std::string& bar = rows_[row + 1].emplace_back();
      for (auto left = (weights_[row] * kWidth + heaviest / 2) / heaviest; left > 0; --left) {
        bar += "\u2588";
      }
    }
    console.line("");
    const std::vector<std::string> lines = aligned(rows_, alignment);
    for (const std::string& line : lines) {
      console.line(&line == &lines.front() ? console.styled(Tone::quiet, line) : line);
    }
  }

 private:
  std::vector<std::vector<std::string>> rows_;
  std::vector<std::int64_t> weights_;
};

void print_prefixes(Console& console, std::string heading, const std::vector<NamedAmount>& prefixes,
                    bool is_change) {
  BarTable table{{std::move(heading), "keys", "stored", "memory"}};
  for (const NamedAmount& row : prefixes) {
    table.add(row.name.empty() ? "(none)" : short_label({}, row.name), row.amount, is_change);
  }
  table.print(console);
}

void print_big_keys(Console& console, std::string heading, const std::vector<NamedAmount>& keys,
                    bool is_change) {
  BarTable table{{std::move(heading), "type", "stored", "memory"}};
  for (const NamedAmount& row : keys) {
    table.add({short_label(row.db, row.name), std::string{row.type},
               size_text(row.amount.bytes, is_change), size_text(row.amount.memory, is_change)},
              row.amount.memory);
  }
  table.print(console);
}

void print_growth(Console& console, const Growth& growth) {
  console.line(fmt::format("\nsince {}: {} added, {} removed, {} changed; {} of memory; {}",
                           growth.since, counted(growth.added, "key"), growth.removed,
                           growth.changed, size_text(growth.total.memory, true),
                           counted(growth.writes, "write")));
  print_prefixes(console, "grown or shrunk", growth.prefixes, true);
  print_big_keys(console, "key", growth.keys, true);
  BarTable written{{"written most", "writes"}};
  for (const NamedAmount& row : growth.most_written) {
    written.add({short_label(row.db, row.name), std::to_string(row.amount.keys)}, row.amount.keys);
  }
  written.print(console);
}

void print_analysis(Console& console, const Analysis& analysis) {
  print_chosen(console, "stopping before", analysis.chosen);
  const Amount& total = analysis.total;
  console.line(fmt::format("{}: {}, {} stored, about {} of memory{}", analysis.description,
                           counted(static_cast<std::uint64_t>(total.keys), "key"),
                           size_text(total.bytes, false), size_text(total.memory, false),
                           analysis.server.empty() ? "" : " in " + printable(analysis.server)));
  if (analysis.expired_keys > 0) {
    console.line(
        fmt::format("not counted: {} that had expired", counted(analysis.expired_keys, "key")));
  }
  BarTable types{{"type", "keys", "stored", "memory"}};
  for (const auto& [type, amount] : analysis.types) types.add(std::string{type}, amount);
  types.print(console);
  BarTable databases{{"database", "keys", "stored", "memory"}};
  for (const auto& [db, amount] : analysis.databases) {
    databases.add(fmt::format("db{}", db), amount);
  }
  databases.print(console);
  print_prefixes(
      console,
      analysis.prefix_count > analysis.prefixes.size()
          ? fmt::format("prefix ({} of {})", analysis.prefixes.size(), analysis.prefix_count)
          : "prefix",
      analysis.prefixes, false);
  print_big_keys(console, "biggest", analysis.biggest, false);
  BarTable expiries{{"expires", "keys", "stored", "memory"}};
  for (std::size_t row = 0; row < kExpiryRows.size(); ++row) {
    if (analysis.expiries.at(row).keys == 0) continue;
    expiries.add(
        fmt::format("{}{}", row < kExpiryLimits.size() ? "within the " : "", kExpiryRows.at(row)),
        analysis.expiries.at(row));
  }
  expiries.print(console);
  if (analysis.growth) print_growth(console, *analysis.growth);
}

int run_analyze(const Invocation& run, const HistoryReader& history) {
  constexpr std::uint32_t kMostRows = 100'000;
  const Arguments& arguments = run.arguments;
  const AnalysisOptions options{keys_from(run), time_from(run, history, "from"),
                                arguments.number("top").value_or(run.console.is_json() ? 100 : 10),
                                arguments.number("depth").value_or(1),
                                copy_options_from(run, "analyzing")};
  if (options.top > kMostRows) arguments.reject(fmt::format("--top is at most {}", kMostRows));
  const RestoreTarget target = point_from(run, history);
  if (const auto* const to = std::get_if<AtTime>(&target);
      to != nullptr && to->time < options.from) {
    arguments.reject("--from is after --to");
  }
  const Analysis analysis = analyze(history, target, options);
  run.console.is_json() ? run.console.json(analysis_to_json(analysis))
                        : print_analysis(run.console, analysis);
  for (const std::string& warning : analysis.warnings) run.console.warn(warning);
  return 0;
}

}  // namespace

Verb analyze_verb() {
  return {
      {"aofctl analyze",
       "[PATH|STORE]",
       "Say what the data is made of, and what grew",
       "It counts keys, stored bytes and memory by type, database, prefix and expiry, and names "
       "the biggest keys. The memory is an estimate, added up from what a server allocates for "
       "each key. Where commands follow the base, TMPDIR needs room for a snapshot of the chosen "
       "keys.\n"
       "TIME is 14:30, 'yesterday 14:30', '10m ago', '2026-12-21 14:30:00', RFC 3339 or Unix "
       "seconds.",
       for_reading(
           joined({{{"from", "TIME",
                     "Also say what has grown since this time, and which keys were written most"},
                    {"top", "N", "The rows in each list (default: 10, or 100 with --json)"},
                    {"depth", "N", "A prefix ends at this many colons (default: 1)"}},
                   key_options(),
                   viewing_options(),
                   store_reading_options()})),
       {"aofctl analyze /var/lib/redis/dump.rdb",
        "aofctl analyze /backup/redis --from '1h ago' --match 'user:*' --depth 2"}},
      [](const Invocation& run) { return copy_from_history(run, run_analyze); }};
}

}  // namespace aofkit::cli
