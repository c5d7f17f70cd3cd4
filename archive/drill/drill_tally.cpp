#include <aofkit/aofdir/scratch/scratch_log.h>
#include <aofkit/archive/drill/drill_tally.h>
#include <aofkit/archive/history/history_reader.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

constexpr std::size_t kMostFaults = 100;
constexpr std::size_t kMostWarnings = 10;

std::string for_shard(const DrillSubject& subject, const std::string& text) {
  return about_member(subject.shard, without_quotations(text));
}

void describe_newest(const DrillTally::Newest& newest, std::size_t of_all, std::string_view place,
                     std::vector<std::string>& verified) {
  if (newest.restored == 0) return;
  const std::size_t count = newest.loaded > 0 ? newest.loaded : newest.restored;
  verified.push_back(fmt::format(
      "the newest second restores from the {}{}{}", place,
      newest.loaded > 0 ? fmt::format(", and a server loads its {}", counted(newest.keys, "key"))
                        : "",
      count < of_all ? fmt::format(" ({} of {} shards)", count, of_all) : ""));
}

std::vector<std::string> verified_by(const DrillTally& tally) {
  std::vector<std::string> verified;
  if (tally.generations_read > 0) {
    verified.push_back(fmt::format("the checksums of {} ({})",
                                   counted(tally.generations_read, "generation"),
                                   format_size(tally.bytes_read)));
  }
  describe_newest(tally.of_archive, tally.archives_with_data, "archive", verified);
  if (tally.compared > 0) {
    verified.push_back(fmt::format(
        "{} replayed to the data of the next base; {} of those bases came from the server itself",
        counted(tally.compared, "generation"), tally.witnessed));
  }
  if (tally.only_loaded > 0) {
    verified.push_back(fmt::format("{} loaded, with no base to compare with",
                                   counted(tally.only_loaded, "generation")));
  }
  if (tally.proven_before > 0) {
    verified.push_back(
        fmt::format("{} replayed by earlier drills", counted(tally.proven_before, "generation")));
  }
  if (tally.stores_listed > 0) {
    verified.emplace_back(tally.stores_read_through == tally.stores
                              ? "every object in the store, read through"
                              : "the store's listing, for missing objects");
  }
  describe_newest(tally.of_stores[0], tally.archives_with_data, "store", verified);
  describe_newest(tally.of_stores[1], tally.archives_with_data, "second store", verified);
  for (const UnixTime second : tally.kept_loaded) {
    verified.push_back(
        fmt::format("{}, which a tier keeps, restores and loads", format_time(second)));
  }
  return verified;
}

}  // namespace

void DrillTally::skip(const DrillSubject& subject, const std::string& work,
                      const std::string& reason) {
  skipped.try_emplace(work, for_shard(subject, reason));
}

void DrillTally::warn(const DrillSubject& subject, const std::vector<std::string>& texts) {
  for (const std::string& text : texts) {
    if (warnings.size() < kMostWarnings) warnings.insert(for_shard(subject, text));
  }
}

void DrillTally::add_fault(const DrillSubject& subject, DrillFault fault) {
  if (faults.size() >= kMostFaults && !fault.is_of_newest) return;
  fault.shard = subject.shard;
  fault.text = for_shard(subject, fault.text);
  faults.push_back(std::move(fault));
}

DrillRecord DrillTally::as_record(DrillRecord earlier, bool is_drill, Instant now,
                                  Duration took) const {
  DrillRecord record = std::move(earlier);
  record.is_drill = is_drill;
  record.finished = now;
  record.took = took;
  record.verified = verified_by(*this);
  record.skipped.clear();
  for (const auto& [work, reason] : skipped) {
    record.skipped.push_back(fmt::format("{}: {}", work, reason));
  }
  record.warnings = {warnings.begin(), warnings.end()};
  std::erase_if(record.faults, [this](const DrillFault& fault) {
    const bool is_dropped =
        !fault.generation.empty() && !generations_kept.contains({fault.shard, fault.generation});
    return is_dropped || !steps_not_run.contains({fault.shard, fault.step});
  });
  record.faults.insert(record.faults.begin(), faults.begin(), faults.end());
  if (!is_drill) return record;

  record.last_drill = now;
  ++record.drills;
  record.proven = proven;
  if (archives_with_data > 0 && of_archive.loaded == archives_with_data) {
    record.last_load = {now, of_archive.keys, of_archive.restore_time + of_archive.load_time};
  }
  if (std::ranges::any_of(record.faults, &DrillFault::is_in_store)) {
    record.store_read_through.reset();
  } else if (stores > 0 && stores_read_through == stores) {
    record.store_read_through = now;
  }
  return record;
}

}  // namespace aofkit
