#include <cstring>
#include <unordered_map>

#include <aofkit/aofdir/convert/value_digest.h>
#include <aofkit/aofdir/io/record_sorter.h>
#include <aofkit/archive/past/analysis.h>
#include <aofkit/archive/past/logged_commands.h>
#include <aofkit/archive/past/memory_estimate.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

/// Keeps the rows that weigh most, and among equals the first by name.
class TopRows {
 public:
  TopRows(std::size_t most, std::int64_t Amount::*weight) : most_(most), weight_(weight) {}

  void add(std::string_view name, const Amount& amount, Db db = {}, std::string_view type = {}) {
    const std::int64_t weight = std::abs(amount.*weight_);
    if (weight < least_ || (weight == least_ && name >= last_name_) || most_ == 0) return;
    rows_.push_back({std::string{name}, amount, db, type});
    if (rows_.size() >= 2 * most_) trim();
  }

  std::vector<NamedAmount> take() {
    trim();
    return std::move(rows_);
  }

 private:
  void trim() {
    std::ranges::sort(rows_, {}, [this](const NamedAmount& row) {
      return std::tuple{-std::abs(row.amount.*weight_), std::string_view{row.name}, row.db};
    });
    if (rows_.size() <= most_) return;
    rows_.resize(most_);
    least_ = std::abs(rows_.back().amount.*weight_);
    last_name_ = rows_.back().name;
  }

  std::size_t most_;
  std::int64_t Amount::*weight_;
  std::vector<NamedAmount> rows_;
  std::int64_t least_ = 0;
  std::string last_name_;
};

/// Exact sums for any number of names. Those that do not fit in memory wait in a sorter.
class NamedSums {
 public:
  void add(std::string_view name, const Amount& amount, std::int64_t times = 1) {
    constexpr ByteCount kForEachName = 100;
    if (last_ == nullptr || last_->first != name) {
      auto known = sums_.find(name);
      if (known == sums_.end()) {
        if ((held_ += name.size() + kForEachName) > 16 * kMiB) put_away();
        known = sums_.emplace(name, Amount{}).first;
      }
      last_ = &*known;
    }
    last_->second.add(amount, times);
  }

  void for_each(const std::function<void(std::string_view, const Amount&)>& visit,
                const Progress& progress) {
    put_away();
    std::optional<std::string> name;
    Amount sum;
    sorter_.for_each(
        [&](std::string_view next, std::string_view bytes) {
          if (name && next != *name) visit(*name, std::exchange(sum, {}));
          name = next;
          Amount part;
          std::memcpy(&part, bytes.data(), sizeof part);
          sum.add(part);
        },
        progress);
    if (name) visit(*name, sum);
  }

 private:
  void put_away() {
    for (const auto& [name, sum] : sums_) {
      sorter_.add(name, {reinterpret_cast<const char*>(&sum), sizeof sum});
    }
    sums_.clear();
    held_ = 0;
    last_ = nullptr;
  }

  std::unordered_map<std::string, Amount, NameHasher, std::equal_to<>> sums_;
  std::pair<const std::string, Amount>* last_ = nullptr;
  ByteCount held_ = 0;
  RecordSorter sorter_{8 * kMiB};
};

std::string_view prefix_of(std::string_view name, std::size_t depth) {
  std::size_t end = 0;
  for (; depth > 0; --depth) {
    const std::size_t colon = name.find(':', end);
    if (colon == std::string_view::npos) break;
    end = colon + 1;
  }
  return name.substr(0, end);
}

Amount amount_of(const StoredKey& key, MemoryModel& model) {
  return {1, static_cast<std::int64_t>(key.item.span.size()),
          static_cast<std::int64_t>(decoding(key.db, key.name, [&] { return model.of(key); }))};
}

std::size_t expiry_row_of(const StoredKey& key, Instant now) {
  if (!key.item.expiry) return kExpiryLimits.size() + 1;
  const auto is_within = [&](std::chrono::seconds limit) {
    return Instant{Duration{*key.item.expiry}} <= now + limit;
  };
  return static_cast<std::size_t>(std::ranges::find_if(kExpiryLimits, is_within) -
                                  kExpiryLimits.begin());
}

void add_up(const PointData& data, MemoryModel& model, const AnalysisOptions& options,
            Analysis& result) {
  const Horizons horizons = data.horizons();
  const Instant now = data.time ? Instant{*data.time} : options.copy.clock->now();
  NamedSums prefixes;
  TopRows biggest{options.top, &Amount::memory};
  std::array<std::pair<std::string_view, Amount>, 256> by_type_number;
  std::map<Db, std::uint64_t> expiring_keys;
  std::uint64_t opaque_keys = 0;
  std::optional<Db> db;
  Amount* of_db = nullptr;
  const auto add = [&](const StoredKey& key) {
    if (!options.keys.matches(key.db, key.name)) return;
    if (!is_there(key, horizons)) {
      ++result.expired_keys;
      return;
    }
    const Amount amount = amount_of(key, model);
    auto& [type, of_type] = by_type_number.at(key.item.id);
    if (type.empty()) type = type_name(key.item.id, key.form().version);
    of_type.add(amount);
    if (std::exchange(db, key.db) != key.db) of_db = &result.databases[key.db];
    of_db->add(amount);
    result.expiries.at(expiry_row_of(key, now)).add(amount);
    if (key.item.expiry) ++expiring_keys[key.db];
    if (key.item.id != 0 && is_opaque(key.form())) ++opaque_keys;
    prefixes.add(prefix_of(key.name, options.depth), amount);
    biggest.add(key.name, amount, key.db, type);
  };
  for_each_key(data.snapshot, add, options.copy.progress);
  for (const auto& [type, amount] : by_type_number) {
    if (!type.empty()) result.types[type].add(amount);
  }
  for (const auto& [number, amount] : result.databases) {
    result.total.add(amount);
    result.total.memory += model.rest_of_table(static_cast<std::uint64_t>(amount.keys)) +
                           model.rest_of_table(expiring_keys[number]);
  }
  result.total.memory += static_cast<std::int64_t>(model.of_empty_server());
  result.biggest = biggest.take();
  TopRows largest{options.top, &Amount::memory};
  prefixes.for_each(
      [&](std::string_view prefix, const Amount& amount) {
        ++result.prefix_count;
        largest.add(prefix, amount);
      },
      options.copy.progress);
  result.prefixes = largest.take();
  if (opaque_keys == 0) return;
  result.warnings.push_back(
      fmt::format("for {} of modules or of new types, the memory is taken to be the stored size",
                  counted(opaque_keys, "key")));
}

Growth growth_between(const PointData& before, const PointData& after, MemoryModel& model,
                      const AnalysisOptions& options) {
  Growth growth{before.description};
  NamedSums prefixes;
  TopRows keys{options.top, &Amount::memory};
  const auto add = [&](const Difference& difference) {
    const StoredKey& key = difference.key();
    Amount change;
    if (difference.before != nullptr) change.add(amount_of(*difference.before, model), -1);
    if (difference.after != nullptr) change.add(amount_of(*difference.after, model));
    growth.added += change.keys > 0 ? 1 : 0;
    growth.removed += change.keys < 0 ? 1 : 0;
    growth.changed += change.keys == 0 ? 1 : 0;
    growth.total.add(change);
    prefixes.add(prefix_of(key.name, options.depth), change);
    keys.add(key.name, change, key.db, type_name(key.item.id, key.form().version));
  };
  for_each_difference({.before = before.snapshot,
                       .after = after.snapshot,
                       .horizons_before = before.horizons(),
                       .horizons_after = after.horizons(),
                       .keys = options.keys,
                       .progress = options.copy.progress},
                      add);
  TopRows largest{options.top, &Amount::memory};
  prefixes.for_each(
      [&largest](std::string_view prefix, const Amount& change) { largest.add(prefix, change); },
      options.copy.progress);
  growth.prefixes = largest.take();
  growth.keys = keys.take();
  return growth;
}

void count_writes(const HistoryReader& source, const RestoreTarget& end,
                  const AnalysisOptions& options, Analysis& result) {
  NamedSums writes;
  LogReading reading{.after = *options.from, .end = end, .progress = options.copy.progress};
  reading.on_command = [&](const Command& /*command*/, const CommandEffect& effect,
                           bool /*is_past_end*/) {
    effect.for_each_written([&](const NamedKey& key) {
      if (!options.keys.matches(key.db, key.name)) return;
      ++result.growth->writes;
      writes.add(sortable(key.db.value()).append(key.name), {.keys = 1});
    });
  };
  reading.on_gap = [&result](const std::string& cause, bool /*is_past_end*/) {
    result.warnings.push_back("some writes could not be counted: " + cause);
  };
  read_log(source, reading);
  TopRows most{options.top, &Amount::keys};
  writes.for_each(
      [&most](std::string_view id, const Amount& count) {
        most.add(id.substr(8), count, Db{static_cast<std::uint32_t>(from_sortable(id))});
      },
      options.copy.progress);
  result.growth->most_written = most.take();
}

}  // namespace

Analysis analyze(const HistoryReader& source, const RestoreTarget& target,
                 const AnalysisOptions& options) {
  std::optional<PointData> before;
  if (options.from) {
    before = data_at(source, AtTime{*options.from}, options.keys.names, options.copy);
  }
  const PointData data = data_at(source, target, options.keys.names, options.copy);
  Analysis result{.description = data.description,
                  .time = data.time,
                  .chosen = data.chosen,
                  .server = rdb_writer(*data.snapshot.open()),
                  .warnings = data.warnings};
  MemoryModel model{result.server};
  add_up(data, model, options, result);
  if (!before) return result;
  result.warnings.insert(result.warnings.end(), before->warnings.begin(), before->warnings.end());
  result.growth = growth_between(*before, data, model, options);
  count_writes(source, source.is_cluster() ? AtTime{data.time.value()} : target, options, result);
  return result;
}

}  // namespace aofkit
