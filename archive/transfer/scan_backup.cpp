#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/recover/compare_and_set.h>
#include <aofkit/archive/recover/lanes.h>
#include <aofkit/archive/restore/snapshot_directory.h>
#include <aofkit/archive/timeline/provenance.h>
#include <aofkit/archive/transfer/scan_backup.h>
#include <aofkit/archive/transfer/scanned_snapshot.h>
#include <aofkit/core/format.h>
#include <aofkit/core/guarded.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr ByteCount kLargeKeySize = kMiB;
constexpr ByteCount kBytesLikeAKey = 4 * kKiB;
constexpr std::uint32_t kMostNamesAtOnce = 1000;

/// What the lanes share.
struct Scan {
  struct Remarks {
    KeyCount changed;
    KeyCount taken_whole;
  };

  ScannedSnapshot& snapshot;
  std::optional<std::uint32_t> rate;
  std::stop_token stop;
  Guarded<std::chrono::steady_clock::time_point> next_turn;
  Guarded<Remarks> remarks;

  /// Waits until that many more keys keep to the rate. Idle time earns no burst.
  void pace(std::uint64_t keys) {
    if (!rate) return;
    const auto now = std::chrono::steady_clock::now();
    auto turn = now;
    next_turn.update([&](auto& next) {
      turn = std::max(next, now);
      next = turn + std::chrono::nanoseconds{keys * 1'000'000'000 / *rate};
    });
    sleep_unless_stopped(stop, std::chrono::ceil<Duration>(turn - now));
  }
};

/// Reads one batch of keys from one node.
class BatchReader {
 public:
  BatchReader(Scan& scan, LiveServer& server, const Endpoint* node, Db db)
      : scan_(scan), server_(server), node_(node), db_(db) {}

  void read(std::vector<Reply> names) {
    take_short_strings(names);
    if (names.empty()) return;
    const std::vector<ByteCount> sizes = sizes_of(names);
    std::vector<Key> keys;
    keys.reserve(names.size());
    ByteCount total = 0;
    for (std::size_t index = 0; index < names.size(); ++index) {
      const std::string& name = names[index].text;
      if (sizes[index] == 0 || (sizes[index] >= kLargeKeySize && read_large(name, sizes[index]))) {
        continue;
      }
      if (total + sizes[index] > kLargeKeySize) {
        read_whole(std::exchange(keys, {}), std::exchange(total, 0));
      }
      keys.push_back({name});
      total += sizes[index];
    }
    read_whole(std::move(keys), total);
  }

 private:
  using Key = ScannedSnapshot::Key;
  static constexpr std::int64_t kIsGone = -2;

  void run(std::span<const Request> requests, const Pipeline::OnReply& take) {
    server_.pipeline().run(
        db_, requests,
        [&](std::size_t index, Reply reply) {
          if (!reply.is_error) return take(index, std::move(reply));
          throw Error(
              ErrorKind::failed,
              "the server would not show " +
                  describe_key(requests[index].key, db_, printable(reply.text.substr(0, 300))),
              {.advice = "let its user read every key, as with +@read +@connection ~*"});
        },
        node_);
  }

  Reply ask(std::string_view key, std::span<const std::string_view> words) {
    Request request{key};
    append_command(request.commands, words);
    Reply answer;
    server_.pipeline().run(
        db_, {&request, 1},
        [&answer](std::size_t /*index*/, Reply reply) { answer = std::move(reply); }, node_);
    return answer;
  }

  /// What changes with any write, if no key of the database has an expiry.
  std::optional<std::string> state_without_expiries() {
    const Reply reply = server_.pipeline().ask(node_, db_, {"", encode_command({"INFO"})});
    const ServerInfo info{reply.is_error ? "" : reply.text};
    const std::string changes = info.text("rdb_changes_since_last_save");
    if (changes.empty() || !contains(info.text(fmt::format("db{}", db_)), ",expires=0,")) {
      return std::nullopt;
    }
    return fmt::format("{} {} {}", changes, info.text("rdb_last_save_time"),
                       info.text("rdb_saves"));
  }

  /// Most keys are such, and one command gives each without the risk of a huge reply.
  void take_short_strings(std::vector<Reply>& names) {
    constexpr std::size_t kSampled = 16;
    const auto state = state_without_expiries();
    const std::string last = std::to_string(kBytesLikeAKey - 1);
    std::vector<Key> keys(names.size());
    const auto read_from = [&](std::size_t first, std::size_t end) {
      std::vector<Request> requests;
      requests.reserve(end - first);
      for (const Reply& name : std::span{names}.subspan(first, end - first)) {
        requests.push_back({.key = name.text,
                            .commands = encode_command({"GETRANGE", name.text, "0", last}),
                            .stays = true});
      }
      std::size_t taken = 0;
      const auto take = [&](std::size_t index, Reply reply) {
        if (reply.is_error || reply.text.empty() || reply.text.size() >= kBytesLikeAKey) return;
        keys[first + index] = {requests[index].key, std::move(reply.text)};
        ++taken;
      };
      server_.pipeline().run(db_, requests, take, node_);
      return taken;
    };
    const std::size_t sampled = std::min(kSampled, names.size());
    if (2 * read_from(0, sampled) >= sampled) read_from(sampled, names.size());
    std::vector<Reply> others;
    for (std::size_t index = 0; index < names.size(); ++index) {
      if (keys[index].value.empty()) others.push_back(std::move(names[index]));
    }
    std::erase_if(keys, [](const Key& key) { return key.value.empty(); });
    if (!keys.empty() && !(state && state == state_without_expiries())) add_expiries(keys);
    scan_.snapshot.add(db_, keys);
    scan_.pace(keys.size());
    names = std::move(others);
  }

  /// Roughly; 0 for a key that has gone.
  std::vector<ByteCount> sizes_of(std::span<const Reply> names) {
    std::vector<ByteCount> sizes(names.size());
    std::vector<Request> requests;
    requests.reserve(names.size());
    const std::string& first = names.front().text;
    const bool tells_sizes =
        !ask(first, std::array<std::string_view, 3>{"MEMORY", "USAGE", first}).is_error;
    for (const Reply& name : names) {
      requests.push_back({name.text, tells_sizes ? encode_command({"MEMORY", "USAGE", name.text})
                                                 : encode_command({"TYPE", name.text})});
    }
    if (tells_sizes) {
      run(requests, [&sizes](std::size_t index, const Reply& reply) {
        sizes[index] = parse_number<ByteCount>(reply.text).value_or(0);
      });
      return sizes;
    }
    constexpr ByteCount kUsualElementSize = 128;
    std::vector<Request> lengths(names.size());
    run(requests, [&](std::size_t index, const Reply& type) {
      const std::string_view command = length_command_of(type.text);
      sizes[index] = type.text == "string" ? 1 : kUsualElementSize;
      lengths[index] = {names[index].text,
                        encode_command({command.empty() ? "EXISTS" : command, names[index].text})};
    });
    // An error here says only that the key has become another type.
    server_.pipeline().run(
        db_, lengths,
        [&sizes](std::size_t index, const Reply& length) {
          sizes[index] *= 1 + parse_number<ByteCount>(length.text).value_or(0);
        },
        node_);
    return sizes;
  }

  /// After the values, so that a key which runs out between the two is left out.
  std::vector<std::int64_t> expiries_of(std::span<const Key> keys) {
    const std::string_view first = keys.front().name;
    const bool tells_deadlines =
        server_.tells_deadlines() &&
        !ask(first, std::array<std::string_view, 2>{"PEXPIRETIME", first}).is_error;
    std::vector<Request> requests;
    requests.reserve(keys.size());
    for (const Key& key : keys) {
      requests.push_back(
          {key.name, encode_command({tells_deadlines ? "PEXPIRETIME" : "PTTL", key.name})});
    }
    std::vector<std::int64_t> expiries(keys.size());
    run(requests, [&](std::size_t index, const Reply& reply) {
      expiries[index] = parse_number<std::int64_t>(reply.text).value_or(-1);
      if (!tells_deadlines && expiries[index] >= 0) {
        expiries[index] += server_.now().time_since_epoch().count();
      }
    });
    return expiries;
  }

  void add_expiries(std::vector<Key>& keys) {
    const std::vector<std::int64_t> expiries = expiries_of(keys);
    for (std::size_t index = 0; index < keys.size(); ++index) {
      if (expiries[index] >= 0) keys[index].expiry = expiries[index];
      if (expiries[index] == kIsGone) keys[index].value.clear();
    }
    std::erase_if(keys, [](const Key& key) { return key.value.empty(); });
  }

  void read_whole(std::vector<Key> keys, ByteCount size) {
    if (keys.empty()) return;
    scan_.pace(keys.size() + size / kBytesLikeAKey);
    std::vector<Request> requests;
    requests.reserve(keys.size());
    for (const Key& key : keys) requests.push_back({key.name, encode_command({"DUMP", key.name})});
    run(requests, [&keys](std::size_t index, Reply reply) {
      keys[index] = {keys[index].name, std::move(reply.text), true};
    });
    add_expiries(keys);
    scan_.snapshot.add(db_, keys);
  }

  /// False if it must be taken whole.
  bool read_large(const std::string& name, ByteCount size) {
    const AskOfKey paced = [&](std::span<const std::string_view> words) {
      Reply reply = ask(name, words);
      scan_.pace(1 + size_of(reply) / kBytesLikeAKey);
      return reply;
    };
    auto value = LargeKey::read(paced, name, size);
    const std::int64_t expiry = expiries_of(std::array{Key{name}}).front();
    if (expiry == kIsGone) return true;
    scan_.remarks.update([&](Scan::Remarks& remarks) {
      if (!value) remarks.taken_whole.add(db_, name);
      if (value && value->has_changed()) remarks.changed.add(db_, name);
    });
    if (value) {
      scan_.snapshot.add(db_, name, *value, expiry >= 0 ? std::optional{expiry} : std::nullopt);
    }
    return value.has_value();
  }

  static ByteCount size_of(const Reply& reply) {
    ByteCount size = reply.text.size();
    for (const Reply& item : reply.items) size += size_of(item);
    return size;
  }

  Scan& scan_;
  LiveServer& server_;
  const Endpoint* node_;
  Db db_;
};

/// Those that are open at either time, or have changed hands. A scan may have passed their keys by.
SlotSet unsteady_slots(const std::vector<LivePrimary>& before,
                       const std::vector<LivePrimary>& after) {
  std::map<std::string, SlotSet> changes;
  SlotSet slots;
  for (const auto* const primaries : {&before, &after}) {
    for (const LivePrimary& primary : *primaries) {
      changes[primary.node.id] ^= slot_set_of(primary.node.slots);
      slots |= slot_set_of(primary.node.open);
    }
  }
  for (const auto& change : changes) slots |= change.second;
  return slots;
}

class Scanner {
 public:
  Scanner(const Endpoint& endpoint, const ScanBackupOptions& options,
          std::vector<std::string>& warnings)
      : endpoint_(endpoint),
        options_(options),
        server_(endpoint, *options.copy.clock, options.copy.progress, LiveServer::Use::reading),
        primaries_(server_.primaries()),
        warnings_(warnings) {
    const ServerInfo& info = server_.info();
    if (!server_.is_cluster() && info.text("master_link_status") == "down") {
      warnings.emplace_back(
          "this is a replica whose link to its primary is down, so it may lack writes");
    }
    if (!server_.pipeline().ask(nullptr, Db{0}, {"", encode_command({"FT._LIST"})}).items.empty()) {
      warnings.emplace_back(
          "a scan copies no definition of a search index; create those again after a restore");
    }
    for (const LivePrimary& primary : primaries_) {
      const auto failure = failure_of([&] { libraries_.merge(server_.libraries_of(primary)); });
      if (failure && failure->kind() != ErrorKind::refused) throw Error{*failure};
      if (failure) {
        warnings.push_back(fmt::format("the copy has no functions, since {}", failure->what()));
      }
    }
  }

  [[nodiscard]] std::string description() const {
    return server_.is_cluster() ? fmt::format("all {} of the cluster of {}",
                                              counted(shards().size(), "shard"), endpoint_.label())
                                : endpoint_.label();
  }

  [[nodiscard]] std::vector<ShardRecord> shards() const {
    std::vector<ShardRecord> all;
    for (const LivePrimary& primary : primaries_) {
      if (primary.node.slots.empty()) continue;
      all.push_back({.address = primary.node.address, .slots = primary.node.slots});
      if (!all.back().address.has_numeric_ip()) all.back().address.ip = endpoint_.host;
    }
    std::ranges::sort(all, {}, [](const ShardRecord& shard) { return shard.slots.front().first; });
    return all;
  }

  void write(File& file) {
    const UnixTime start = second_of(server_.now());
    ScannedSnapshot snapshot{file, server_.info(), libraries_};
    Scan scan{snapshot, options_.rate};
    read_slots(scan, ~SlotSet{});
    // A key that has moved once is then found where it went, and one that is still to move was met.
    const std::vector<LivePrimary> before = std::exchange(primaries_, server_.primaries());
    if (const SlotSet moved = unsteady_slots(before, primaries_); moved.any()) {
      read_slots(scan, moved);
      primaries_ = server_.primaries();
      warnings_.push_back(fmt::format(
          "{} moved during the scan, and were read again; a key that moved twice may be missing",
          counted(moved.count(), "slot")));
    }
    const TimeRange times{start, std::max(start, second_of(server_.now()))};
    snapshot.finish(times, options_.copy.progress);
    warnings_.push_back(warning_of_scan(times));
    const Scan::Remarks remarks = scan.remarks.get();
    if (remarks.changed.count > 0) {
      warnings_.push_back(
          "these large keys changed while they were read in portions, so their elements are not of "
          "one moment: " +
          remarks.changed.names());
    }
    if (remarks.taken_whole.count > 0) {
      warnings_.push_back(
          "these large keys were each taken with one command, as streams, modules' values and a "
          "string or a list that keeps changing must be: " +
          remarks.taken_whole.names());
    }
  }

 private:
  void read_slots(Scan& scan, const SlotSet& slots) {
    const std::uint32_t at_once =
        std::clamp<std::uint32_t>(options_.rate.value_or(~0U) / 20, 1, kMostNamesAtOnce);
    const bool takes_all = slots.all();
    Lanes lanes{endpoint_, *options_.copy.clock, options_.copy.progress, LiveServer::Use::reading};
    scan.stop = lanes.stop_token();
    for (const LivePrimary& primary : primaries_) {
      for (const Db db : server_.databases_of(primary)) {
        server_.scan(primary, db, at_once, [&](std::vector<Reply>& names) {
          if (!takes_all) {
            std::erase_if(names,
                          [&slots](const Reply& name) { return !slots[slot_of(name.text)]; });
          }
          if (names.empty()) return;
          lanes.start([&scan, &primary, db, batch = std::move(names)](LiveServer& server) mutable {
            BatchReader{scan, server, primary.place(), db}.read(std::move(batch));
            return Lanes::Done{};
          });
        });
      }
    }
    lanes.finish();
  }

  const Endpoint& endpoint_;
  const ScanBackupOptions& options_;
  LiveServer server_;
  std::vector<LivePrimary> primaries_;
  Libraries libraries_;
  std::vector<std::string>& warnings_;
};

}  // namespace

ScanBackup backup_by_scan(FileSystem& files, const Endpoint& server, const Path& destination,
                          const ScanBackupOptions& options) {
  CopyResult result{.dir = files.resolve(destination)};
  require_vacant(files, result.dir);
  Scanner scanner{server, options, result.plan.warnings};
  result.plan.steps = {"read every key of " + scanner.description() + ", one by one",
                       fmt::format("verify the copy, and publish it as {}", result.dir)};
  if (options.copy.dry_run) {
    result.plan.warnings.emplace_back("a scan's copy is not of one moment");
    return {std::move(result), scanner.shards()};
  }
  Ownership ownership = nearest_ownership(files, result.dir);
  ownership.mode = 0600;
  StagedSnapshot staged{
      files, result.dir, {location_in(result.dir), Layout::multi_part, ownership}};
  scanner.write(staged.file());
  const RdbSummary rdb = staged.publish(options.copy.progress);
  result.plan.steps.front() += ": " + counted(rdb.keys, "key");
  result.bytes = rdb.end.value();
  result.highest_db = rdb.highest_db;
  result.last_time = rdb.created;
  return {std::move(result), scanner.shards()};
}

}  // namespace aofkit
