#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/scratch/materialize.h>
#include <aofkit/archive/cluster/restore/cluster_tiers.h>
#include <aofkit/archive/cluster/restore/history_restore.h>
#include <aofkit/archive/cluster/topology/members.h>
#include <aofkit/archive/drill/drill.h>
#include <aofkit/archive/drill/drill_room.h>
#include <aofkit/archive/restore/age_warning.h>
#include <aofkit/archive/restore/restore_point.h>
#include <aofkit/core/format.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit {
namespace {

void require_none(const std::optional<std::string>& lack) {
  if (lack) throw Error(ErrorKind::failed, *lack);
}

bool may_lack_features(const ServerVersion& scratch, const std::string& writer_name) {
  std::optional<ServerVersion> writer;
  try_quietly([&] { writer = ServerVersion::parse(writer_name); });
  return writer &&
         (scratch.family != writer->family ||
          std::pair{scratch.major, scratch.minor} < std::pair{writer->major, writer->minor});
}

/// Runs `work` with a scratch server. If that is older than the server that wrote the generation,
/// or of the other family, its refusal says nothing of the data.
void with_scratch_server(const PartList& generation, const PrivateFolder& folder,
                         const DrillOptions& options, const std::function<void()>& work) {
  const ServerVersion scratch = identify_in(folder, options.scratch, options.progress).version;
  try {
    work();
  } catch (const Error& error) {
    const std::string writer = provenance_of(generation).server;
    if (error.kind() != ErrorKind::damaged || !error.context().file.empty() ||
        !may_lack_features(scratch, writer)) {
      throw;
    }
    throw UnfitScratchServer{
        {error.kind(), fmt::format("the data is {}'s, and {}", printable(writer), error.cause())}};
  }
}

class DrillRun {
 public:
  DrillRun(const HistoryReader& history, const DrillPlan& plan) : history_(history), plan_(plan) {}

  DrillResult run() && {
    Members members{{kOnlyShard}};
    if (plan_.reads_checksums || plan_.proves_history || plan_.audits) {
      members = members_of(history_);
    } else if (history_.is_cluster()) {
      members = {};
    }
    result_.problems = members.problems;
    std::erase_if(members.names,
                  [&members](const auto& name) { return members.unreadable.contains(name); });
    for (const std::string& member : members.names) {
      if (plan_.reads_checksums) step(result_.of_checksums, [&] { read_checksums_of(member); });
    }
    if (plan_.rehearses) step(result_.of_newest, [this] { rehearse(); });
    // A batch that aofd took back under the copy looks like damage, but not twice.
    if (result_.of_newest && result_.of_newest->is_damage && !history_.url_of(kOnlyShard) &&
        plan_.spares_machine) {
      result_.of_newest.reset();
      step(result_.of_newest, [this] { rehearse(); });
    }
    if (plan_.kept_turn && result_.newest) step(result_.of_history, [this] { visit_kept(); });
    for (const std::string& member : members.names) {
      if (plan_.proves_history && !Share::of_log(member)) prove_history_of(member);
      step(result_.of_audit, [&] {
        std::ranges::move(
            history_.damaged_objects(member, plan_.audits ? &plan_.progress : nullptr),
            std::back_inserter(result_.damaged_objects));
      });
    }
    return std::move(result_);
  }

 private:
  void step(std::optional<DrillFailure>& failure, const std::function<void()>& work) const {
    try {
      work();
    } catch (const ColdObject& cold) {
      if (&failure == &result_.of_newest && !plan_.goes_on_after(cold)) throw;
      failure = {cold, false, true};
    } catch (const Error& error) {
      if (!plan_.goes_on_after(error)) throw;
      const bool is_unfit = dynamic_cast<const UnfitScratchServer*>(&error) != nullptr;
      failure = {error, !is_unfit && (error.kind() == ErrorKind::damaged ||
                                      error.kind() == ErrorKind::mendable)};
    }
  }

  void read_checksums_of(const std::string& member) {
    history_.read(member, [&](FileSystem& files, const Location& location) {
      result_.checksums[member] = read_checksums(files, location, plan_.progress);
    });
  }

  void require_room(const PrivateFolder& folder, ByteCount size) const {
    if (!plan_.spares_machine) return;
    require_none(lack_of_disk(history_.local_files(), folder.path(), size));
  }

  void rehearse() {
    result_.newest.reset();
    PartList generation;
    if (!history_.is_cluster()) {
      history_.read(kOnlyShard, [&generation](FileSystem& files, const Location& location) {
        std::vector<std::string> repeated_by_restore;
        generation = view_to_restore(files, location, false, repeated_by_restore).parts;
        for (Part& part : generation) part.pinned.reset();
      });
    }
    if (generation.empty() && plan_.spares_machine) {
      throw Error(ErrorKind::failed, "the archive has no generation yet");
    }
    Rehearsal named;
    if (!generation.empty()) {
      named = {.base = generation.front().entry.file, .base_maker = maker_of(generation)};
    }
    if (plan_.leaves_out(result_, {.file = named.base})) return;
    plan_.run_replay([&](const PrivateFolder& folder, const DrillOptions& options) {
      require_room(folder, total_size(generation));
      result_.newest = restored(named, Newest{}, folder.path() / "restored", options);
      with_scratch_server(generation, folder, options, [&] {
        result_.newest = loaded(*result_.newest, folder.path() / "restored", folder, options);
      });
    });
  }

  void visit_kept() {
    const KeptSeconds kept = kept_seconds_of(history_);
    std::uint64_t index = 0;
    for (const auto& [second, tiers] : kept) {
      if (index++ != *plan_.kept_turn % kept.size() && !plan_.proves_history) {
        result_.kept_unvisited.push_back(second);
        continue;
      }
      KeptOutcome outcome{second, tiers};
      step(outcome.failure, [&] {
        plan_.run_replay([&](const PrivateFolder& folder, const DrillOptions& options) {
          const Path dir = folder.path() / "restored";
          require_room(folder, result_.newest->bytes);
          const Rehearsal copy = restored({}, AtTime{outcome.second}, dir, options);
          outcome.keys = loaded(copy, dir, folder, options).keys;
        });
      });
      result_.kept.push_back(std::move(outcome));
    }
  }

  [[nodiscard]] Rehearsal restored(Rehearsal rehearsal, const RestoreTarget& target,
                                   const Path& dir, const DrillOptions& options) const {
    const Duration began = wall_clock().uptime();
    const Restored copy =
        restore_history(history_, dir, target,
                        {.copy = {.progress = options.progress, .scratch = options.scratch},
                         .nodes = {.needs_addresses = false}});
    rehearsal.restore_time = wall_clock().uptime() - began;
    rehearsal.second = copy.newest;
    rehearsal.shards = copy.nodes.size();
    rehearsal.bytes = copy.whole.bytes;
    rehearsal.commands = copy.whole.commands;
    rehearsal.warnings = copy.whole.plan.warnings;
    if (auto warning = warning_of_age(rehearsal.second, wall_clock().now())) {
      rehearsal.warnings.push_back(std::move(*warning));
    }
    return rehearsal;
  }

  /// A restore makes one entry for each server: an AOF directory, a single file, or a shard's dir.
  [[nodiscard]] Rehearsal loaded(Rehearsal rehearsal, const Path& dir, const PrivateFolder& folder,
                                 const DrillOptions& options) const {
    FileSystem& files = local_file_system();
    for (const std::string& entry : files.list(dir)) {
      const View view = View::pin(files, locate(files, dir / entry));
      view.require_complete();
      const Materialized data = materialize(
          require_sound_ranges(view.parts, view.location, TornEnd::refuse, options.progress),
          folder,
          {.need = Need::load,
           .scratch = options.scratch,
           .inherited = history_.place().server_settings,
           .progress = options.progress,
           .loads_every_key = true,
           .times_load = true});
      rehearsal.server = data.server.name();
      rehearsal.keys += data.keys;
      rehearsal.expiring_keys += data.expiring_keys;
      rehearsal.memory += data.memory;
      rehearsal.is_sliced = rehearsal.is_sliced || data.loads > 1;
      rehearsal.load_time = std::max(rehearsal.load_time, data.load_time);
      rehearsal.warnings.insert(rehearsal.warnings.end(), data.warnings.begin(),
                                data.warnings.end());
    }
    return rehearsal;
  }

  void prove_history_of(const std::string& shard) {
    std::vector<GenerationOutcome> outcomes;
    step(result_.of_history, [&] {
      history_.read(shard, [&](FileSystem& files, const Location& location) {
        const View view = View::pin(files, location.whole_aof());
        result_.is_archive = is_archive(view.manifest);
        const std::vector<PartList> all = generations_of(view);
        outcomes.clear();
        for (const PartList& parts : std::span{all}.first(all.size() - 1)) {
          const std::string& file = parts.front().entry.file;
          outcomes.push_back({shard, file, maker_of(parts),
                              file + '@' + sealed_crc(parts.back().entry).value_or("")});
        }
      });
    });
    for (GenerationOutcome& outcome : outcomes) {
      if (plan_.leaves_out(result_, outcome)) continue;
      step(outcome.failure, [&] {
        plan_.run_replay([&](const PrivateFolder& folder, const DrillOptions& options) {
          prove(outcome, folder, options);
        });
      });
      // With neither, retention has dropped it meanwhile.
      if (outcome.proof || outcome.failure) result_.generations.push_back(std::move(outcome));
    }
  }

  void prove(GenerationOutcome& outcome, const PrivateFolder& folder,
             const DrillOptions& options) const {
    const auto replay = [&](const View& view, const PartList& generation, const PartList& next) {
      require_room(folder, total_size(generation) + next.front().size());
      with_scratch_server(generation, folder, options, [&] {
        outcome.proof = prove_generation(view, generation, next, folder, options);
      });
    };
    history_.read(outcome.shard, [&](FileSystem& files, const Location& location) {
      with_history_generation(files, location.whole_aof(), outcome.file, replay);
    });
  }

  const HistoryReader& history_;
  const DrillPlan& plan_;
  DrillResult result_;
};

}  // namespace

DrillResult drill(const HistoryReader& history, const DrillPlan& plan) {
  return DrillRun{history, plan}.run();
}

}  // namespace aofkit
