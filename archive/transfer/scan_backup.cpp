#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/recover/compare_and_set.h>
#include <aofkit/archive/recover/lanes.h>
#include <aofkit/archive/restore/snapshot_directory.h>
#include <aofkit/archive/timeline/provenance.h>
#include <aofkit/archive/transfer/scan_backup.h>
#include <aofkit/archive/transfer/scanned_keys.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::uint32_t kMostNamesAtOnce = 1000;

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
            read_scanned_keys(scan, server, primary.place(), db, std::move(batch));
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
