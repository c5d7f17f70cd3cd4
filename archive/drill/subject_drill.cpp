#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/pinning.h>
#include <aofkit/archive/drill/subject_drill.h>
#include <aofkit/archive/restore/age_warning.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/rough_duration.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

constexpr Duration kOldestOfRunningArchive = std::chrono::seconds{10};
constexpr const char* kLoading = "loading the newest second";
constexpr const char* kReplaying = "replaying the history";
constexpr const char* kListingStore = "listing the store";
constexpr const char* kReadingStore = "reading the store";
constexpr const char* kLoadingStore = "loading the store's newest second";

bool is_damaged(const DrillResult& result, const std::string& generation) {
  return std::ranges::any_of(result.checksums, [&generation](const auto& reading) {
    return std::ranges::count(reading.second.faults, generation, &DrillFault::generation) > 0;
  });
}

class SubjectDrill {
 public:
  SubjectDrill(FileSystem& files, const DrillSubject& subject, const DrillRound& round,
               DrillPacer& pacer, DrillTally& tally)
      : files_(files), subject_(subject), round_(round), pacer_(pacer), tally_(tally) {}

  void drill_archive() {
    DrillPlan plan = common_plan();
    plan.reads_checksums = true;
    plan.proves_history = round_.is_drill && !is_log();
    plan.leaves_out = [this](const DrillResult& so_far, const GenerationOutcome& generation) {
      if (is_damaged(so_far, generation.file)) return true;
      if (generation.identity.empty() && std::exchange(current_, generation.file).empty()) {
        judge_age(newest_second_in(files_, subject_.archive, wall_clock().now()), false);
      }
      if (!round_.proven_before.contains(name_in_record(generation))) return false;
      ++tally_.proven_before;
      tally_.proven.insert(name_in_record(generation));
      return true;
    };
    tally_.archives_with_data += plan.rehearses ? 1U : 0U;
    note_generations();
    const DrillResult result = drill(history_at(subject_.archive, {}), plan);
    add_checksums(result);
    if (auto fault = newest_fault(result, kLoading, tally_.of_archive)) {
      fault->generation = current_;
      tally_.add_fault(subject_, *fault);
    }
    fault_in(result.of_history, kReplaying);
    for (const GenerationOutcome& outcome : result.generations) add_proof(outcome);
  }

  /// Returns the faults, which are not in the tally yet.
  std::vector<DrillFault> drill_store(std::size_t index) {
    store_ = index;
    ReadOptions options{subject_.store_access, round_.identities, only_us(FileKind::regular)};
    options.access.keep_going = [this] { pacer_.throw_if_stopped(); };
    const HistoryReader history = history_at(location_in(subject_.store_urls[index]), options);
    StoreReader* store = nullptr;
    if (const auto failure = failure_of([&] { store = history.store_of(kOnlyShard); })) {
      add_of_store(
          fault_in({{*failure, failure->kind() == ErrorKind::damaged}}, of_store(kListingStore)),
          true);
      note_store_unread();
      return std::exchange(in_store_, {});
    }
    ++tally_.stores_listed;
    const Chronology at_first = store->chronology();
    if (subject_.role == DrillSubject::Role::data) judge_age(at_first.newest_second(), true);
    const TimeSet listed_seconds = shard_times_of(at_first).restorable;
    const bool has_key = !round_.identities.empty() || store->summary().recipients.empty();
    // With the key, the rehearsal shows whether the newest second is lost.
    const bool is_newest_lost = !has_key && !store->is_newest_whole();
    const std::vector<Error> listed = store->problems();
    if (has_key) {
      read_store(history);
    } else {
      tally_.skip({}, of_store(kReadingStore),
                  "it is encrypted, and aofd has no private key (--identity)");
      note_store_unread();
    }
    for (const Error& problem : listed) {
      add_of_store(DrillFault{.text = problem.what(), .step = of_store(kListingStore)},
                   is_newest_lost);
    }
    for (const Error& problem : store->problems()) {
      add_of_store(DrillFault{.text = problem.what(), .step = of_store(kReadingStore)}, false);
    }
    if (!in_store_.empty()) {
      TimeSet& lost = in_store_.back().seconds;
      lost = united(lost, without(listed_seconds, shard_times_of(store->chronology()).restorable));
    }
    return std::exchange(in_store_, {});
  }

 private:
  [[nodiscard]] bool is_log() const { return subject_.role == DrillSubject::Role::cluster_log; }

  [[nodiscard]] const char* store_name() const { return store_ == 0 ? "store" : "second store"; }

  /// Each store has steps of its own.
  [[nodiscard]] std::string of_store(const std::string& step) const {
    return store_ == 0 ? step : step + ", the second one";
  }

  [[nodiscard]] std::string name_in_record(const GenerationOutcome& generation) const {
    return subject_.shard + '/' + generation.identity;
  }

  [[nodiscard]] HistoryReader history_at(Location place, const ReadOptions& options) const {
    place.server_settings = subject_.server_settings;
    return {files_, std::move(place), {}, {.store = options}};
  }

  [[nodiscard]] DrillPlan common_plan() const {
    return {.rehearses = round_.is_drill && subject_.role == DrillSubject::Role::data,
            .progress = pacer_.progress(round_.is_drill ? DrillPacer::Pace::steady
                                                        : DrillPacer::Pace::slow),
            .run_replay = [this](const Replay& replay) { pacer_.run_alone(replay); },
            .spares_machine = true};
  }

  /// Returns the current one's first file.
  std::string note_generations() {
    std::string file;
    // The reading of the checksums says why they cannot be had.
    failure_of([&] {
      for (const PartList& parts :
           generations_of(pin_view(files_, subject_.archive, {.holds_files = false}))) {
        if (!parts.empty()) {
          tally_.generations_kept.emplace(subject_.shard, file = parts.front().entry.file);
        }
      }
    });
    return file;
  }

  /// After a failure that is no damage, the `step`, which is by default `what`, counts as not run.
  std::optional<DrillFault> fault_in(const std::optional<DrillFailure>& failure,
                                     const std::string& what, const std::string& step = {}) {
    if (!failure) return std::nullopt;
    const DrillFault fault{.text = failure->error.what(), .step = step.empty() ? what : step};
    if (failure->is_damage) return fault;
    tally_.skip(subject_, what,
                failure->error.kind() == ErrorKind::damaged ? failure->error.cause() : fault.text);
    tally_.steps_not_run.emplace(subject_.shard, fault.step);
    return std::nullopt;
  }

  /// Notes a fault if that is older than it ever is while aofd works.
  void judge_age(std::optional<UnixTime> newest, bool is_in_store) {
    const Duration age = wall_clock().now() - newest.value_or(kOpenEnd);
    if (age <= kOldestOfRunningArchive + (is_in_store ? subject_.store_delay : Duration{})) return;
    tally_.add_fault(
        subject_, {.is_in_store = is_in_store,
                   .text = fmt::format("the newest second in the {} is {}, which was {} old",
                                       is_in_store ? store_name() : "archive", format_time(*newest),
                                       format_roughly(age)),
                   .step = is_in_store ? kAgeOfStore : kAgeOfArchive,
                   .store = store_});
  }

  void add_checksums(const DrillResult& result) {
    if (const auto fault = fault_in(result.of_checksums, kReadingChecksums)) {
      tally_.add_fault(subject_, *fault);
    }
    for (const auto& [member, reading] : result.checksums) {
      tally_.generations_read += is_log() ? 0 : reading.generations;
      tally_.bytes_read += reading.bytes;
      for (DrillFault fault : reading.faults) {
        fault.step = kReadingChecksums;
        tally_.add_fault(subject_, std::move(fault));
      }
    }
  }

  std::optional<DrillFault> newest_fault(const DrillResult& result, const std::string& what,
                                         DrillTally::Newest& sum) {
    auto fault = fault_in(result.of_newest, what);
    if (fault) {
      fault->is_of_newest = true;
    } else if (const auto& done = result.newest) {
      ++sum.restored;
      sum.loaded += done->server.empty() ? 0U : 1U;
      sum.keys += done->keys;
      sum.restore_time += done->restore_time;
      sum.load_time = std::max(sum.load_time, done->load_time);
      tally_.warn(subject_, done->warnings);
    }
    return fault;
  }

  void add_proof(const GenerationOutcome& outcome) {
    const std::string step = "replaying " + outcome.file;
    const auto& proof = outcome.proof;
    auto fault = fault_in(outcome.failure, kReplaying, step);
    if (proof) tally_.warn(subject_, proof->warnings);
    if (proof && proof->result == ProofResult::differs) {
      fault = {.text = fmt::format("replayed, it does not give the data of {}: {}",
                                   printable(proof->next_base),
                                   describe_differences(proof->comparison))};
    }
    if (fault) {
      tally_.add_fault(subject_, {.generation = outcome.file,
                                  .text = fmt::format("the generation {}: {}",
                                                      printable(outcome.file), fault->text),
                                  .step = step});
    } else if (proof) {
      const bool is_same = proof->result == ProofResult::same;
      ++(is_same ? tally_.compared : tally_.only_loaded);
      tally_.witnessed += is_same && proof->next_maker == BaseMaker::server ? 1U : 0U;
      // A gap stays, but a base that could not be read may be readable next time.
      if (is_same || proof->next_base.empty()) tally_.proven.insert(name_in_record(outcome));
    }
  }

  void read_store(const HistoryReader& history) {
    DrillPlan plan = common_plan();
    plan.audits = round_.reads_store_through || is_log();
    if (plan.rehearses) plan.kept_turn = round_.number;
    const DrillResult result = drill(history, plan);
    add_kept(result);
    add_of_store(newest_fault(result, of_store(kLoadingStore), tally_.of_stores.at(store_)), true);
    add_of_store(fault_in(result.of_audit, of_store(kReadingStore)), false);
    tally_.stores_read_through += plan.audits && !result.of_audit ? 1U : 0U;
  }

  void add_kept(const DrillResult& result) {
    const auto step_for = [this](UnixTime second) {
      return of_store("loading the store's " + format_time(second));
    };
    for (const UnixTime second : result.kept_unvisited) {
      tally_.steps_not_run.emplace(subject_.shard, step_for(second));
    }
    for (const KeptOutcome& kept : result.kept) {
      auto fault = fault_in(kept.failure, step_for(kept.second));
      if (fault) fault->seconds = {{kept.second, kept.second}};
      if (!kept.failure) tally_.kept_loaded.insert(kept.second);
      add_of_store(std::move(fault), false);
    }
  }

  void note_store_unread() {
    for (const std::string& step : {of_store(kReadingStore), of_store(kLoadingStore)}) {
      tally_.steps_not_run.emplace(subject_.shard, step);
    }
  }

  /// Every restore of a cluster reads all of its log.
  void add_of_store(std::optional<DrillFault> fault, bool is_of_newest) {
    if (!fault || std::ranges::count(in_store_, fault->text, &DrillFault::text) > 0) return;
    fault->is_in_store = true;
    fault->store = store_;
    fault->is_of_newest = is_of_newest || is_log();
    if (fault->is_of_newest) fault->generation = note_generations();
    in_store_.push_back(std::move(*fault));
  }

  FileSystem& files_;
  const DrillSubject& subject_;
  const DrillRound& round_;
  DrillPacer& pacer_;
  DrillTally& tally_;
  std::string current_;  // The generation that was rehearsed.
  std::size_t store_ = 0;
  std::vector<DrillFault> in_store_;
};

}  // namespace

void drill_subject(FileSystem& files, const DrillSubject& subject, const DrillRound& round,
                   DrillPacer& pacer, DrillTally& tally) {
  SubjectDrill drill{files, subject, round, pacer, tally};
  drill.drill_archive();
  for (std::size_t store = 0; round.is_drill && store < subject.store_urls.size(); ++store) {
    ++tally.stores;
    const DrillTally before = tally;
    std::vector<DrillFault> faults = drill.drill_store(store);
    if (!faults.empty()) {
      // What retention removed meanwhile looks like damage, but not in a new listing.
      tally = before;
      faults = drill.drill_store(store);
    }
    for (DrillFault& fault : faults) tally.add_fault(subject, std::move(fault));
  }
}

}  // namespace aofkit
