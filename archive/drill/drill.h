#pragma once

#include <aofkit/archive/drill/checksum_reading.h>
#include <aofkit/archive/drill/history_proof.h>
#include <aofkit/archive/history/history_reader.h>

namespace aofkit {

/// What a restore of the newest second gave, and a server made of it.
struct Rehearsal {
  std::optional<UnixTime> second;  ///< For a cluster, of the shard that ends first.
  std::string base;                ///< The first file of the generation. Empty for a cluster.
  BaseMaker base_maker = BaseMaker::unknown;
  std::size_t shards = 0;
  ByteCount bytes = 0;
  std::uint64_t commands = 0;
  Duration restore_time{};

  std::string server;  ///< The scratch server's release.
  std::uint64_t keys = 0;
  std::uint64_t expiring_keys = 0;
  ByteCount memory = 0;
  Duration load_time{};    ///< For a cluster, of the slowest shard, since they load side by side.
  bool is_sliced = false;  ///< Then one server would take longer than `load_time`.
  std::vector<std::string> warnings;

  [[nodiscard]] Duration recovery_time() const { return restore_time + load_time; }
};

struct DrillFailure {
  Error error;
  /// Otherwise the step could not be run, as for lack of memory or of a fit scratch server.
  bool is_damage = false;
  bool is_cold = false;
};

/// One generation of the history. It has a proof, or what prevented one.
struct GenerationOutcome {
  std::string shard;
  std::string file;
  BaseMaker maker = BaseMaker::unknown;
  /// With its last checksum, since an archive that is made anew uses the same names.
  std::string identity;
  std::optional<GenerationProof> proof;
  std::optional<DrillFailure> failure;

  [[nodiscard]] bool has_failed() const { return !proof || proof->result == ProofResult::differs; }
};

/// A second that a tier has kept, restored and loaded.
struct KeptOutcome {
  UnixTime second;
  TierSet tiers;
  std::uint64_t keys = 0;
  std::optional<DrillFailure> failure;
};

struct DrillResult {
  std::map<std::string, ChecksumReading> checksums;  ///< By member.
  std::optional<Rehearsal> newest;  ///< With no `server` if it was restored, and not loaded.
  std::vector<GenerationOutcome> generations;
  std::vector<KeptOutcome> kept;
  std::vector<UnixTime> kept_unvisited;
  bool is_archive = true;
  std::vector<std::string> problems;  ///< Of a cluster as a whole.
  std::vector<Error> damaged_objects;
  // What ended each step early.
  std::optional<DrillFailure> of_checksums;
  std::optional<DrillFailure> of_newest;
  std::optional<DrillFailure> of_history;
  std::optional<DrillFailure> of_audit;
};

using Replay = std::function<void(const PrivateFolder&, const DrillOptions&)>;

/// The steps of a drill, in their order, and how to run them.
struct DrillPlan {
  bool reads_checksums = false;
  bool rehearses = true;
  bool proves_history = false;
  bool audits = false;  ///< Every object of a store.
  /// Which of the seconds that tiers keep to load, counted round. With `proves_history`, all.
  std::optional<std::uint64_t> kept_turn;

  Progress progress;  ///< Of the steps that only read.
  /// Runs a step that needs a scratch server.
  std::function<void(const Replay&)> run_replay;
  /// Leave such a step out unless the machine can spare what it takes.
  bool spares_machine = false;
  /// Whether to leave out a generation. For the current one, `identity` is empty.
  std::function<bool(const DrillResult& so_far, const GenerationOutcome&)> leaves_out =
      [](const DrillResult& /*so_far*/, const GenerationOutcome& /*generation*/) { return false; };
  /// Whether to go on after this. If not, it is thrown.
  std::function<bool(const Error&)> goes_on_after = [](const Error& /*error*/) { return true; };
};

/// Restores a history into private folders, and has scratch servers load and replay it.
DrillResult drill(const HistoryReader& history, const DrillPlan& plan);

}  // namespace aofkit
