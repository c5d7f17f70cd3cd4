#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/scratch/scratch_load.h>
#include <aofkit/archive/drill/checksum_reading.h>
#include <aofkit/archive/drill/drill_room.h>
#include <aofkit/archive/drill/history_proof.h>
#include <aofkit/archive/drill/subject_drill.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/archive/store/read/store_reader.h>
#include <aofkit/core/format.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit {
namespace {

constexpr const char* kLoading = "loading the newest second";
constexpr const char* kReplaying = "replaying the history";
constexpr const char* kReadingStore = "reading the store";

void require_none(const std::optional<std::string>& lack) {
  if (lack) throw Error(ErrorKind::failed, *lack);
}

/// The generation without its open files, for its names and sizes.
PartList unpinned(PartList generation) {
  for (Part& part : generation) part.pinned.reset();
  return generation;
}

/// Runs `work` with a scratch server. If that is of another release than the one that wrote the
/// generation, its refusal says nothing of the data.
void with_scratch_server(const PartList& generation, const PrivateFolder& folder,
                         const DrillOptions& options, const std::function<void()>& work) {
  const std::string release = identify_in(folder, options.scratch, options.progress).name();
  try {
    work();
  } catch (const Error& error) {
    const std::string writer = provenance_of(generation).server;
    if (error.kind() != ErrorKind::damaged || !error.context().file.empty() || writer.empty() ||
        writer.starts_with(release + '.')) {
      throw;
    }
    throw UnfitScratchServer{
        {error.kind(), fmt::format("the data is {}'s, and {}", printable(writer), error.cause())}};
  }
}

/// Runs `work`, and returns its fault if it fails for damage. For any other failure it calls
/// `skip`.
std::optional<std::string> fault_of(const std::function<void()>& work,
                                    const std::function<void(const std::string&)>& skip) {
  try {
    work();
  } catch (const UnfitScratchServer& unfit) {
    skip(unfit.cause());
  } catch (const Error& error) {
    if (error.kind() == ErrorKind::damaged || error.kind() == ErrorKind::mendable) {
      return error.what();
    }
    skip(error.what());
  }
  return std::nullopt;
}

}  // namespace

bool SubjectDrill::is_damaged(const std::string& generation) const {
  return std::ranges::any_of(tally_.faults, [&](const DrillFault& fault) {
    return fault.shard == subject_.shard && fault.generation == generation && !fault.is_in_store;
  });
}

std::optional<std::string> SubjectDrill::try_work(const std::string& what,
                                                  const std::function<void()>& work) {
  return fault_of(work, [&](const std::string& reason) { tally_.skip(subject_, what, reason); });
}

void SubjectDrill::read_checksums_through(DrillPacer::Pace pace) {
  const auto fault = try_work("reading the checksums", [&] {
    ChecksumReading reading = read_checksums(files_, subject_.archive, pacer_.progress(pace));
    if (subject_.holds_data) {
      tally_.generations_read += reading.generations;
    }
    tally_.bytes_read += reading.bytes;
    for (DrillFault& found : reading.faults) tally_.add_fault(subject_, std::move(found));
  });
  if (fault) tally_.add_fault(subject_, {.text = *fault});
}

std::string SubjectDrill::current_generation() const {
  std::string file;
  attempt([&] { file = View::pin(files_, subject_.archive).manifest.base.value().file; });
  return file;
}

std::optional<std::string> SubjectDrill::rehearse(const Read& read, const std::string& what,
                                                  DrillTally::Newest& sum) {
  std::optional<Rehearsal> done;
  auto fault = try_work(what, [&] {
    // The store has much the same generation, and need not be asked for its size.
    const PartList generation = unpinned(View::pin(files_, subject_.archive).parts);
    if (generation.empty()) throw Error(ErrorKind::failed, "the archive has no generation yet");
    const ByteCount memory = memory_for(generation);
    pacer_.run_alone([&](const PrivateFolder& folder, const DrillOptions& options) {
      require_none(lack_of_disk(files_, folder.path(), total_size(generation)));
      read([&](FileSystem& files, const Location& location) {
        done = rehearse_restore(files, location, folder, options);
      });
      require_none(lack_of_memory(memory, memory_room()));
      Rehearsal loaded = *done;
      with_scratch_server(generation, folder, options, [&] {
        rehearse_load(folder, subject_.server_settings, options, loaded);
      });
      done = loaded;
    });
  });
  if (!done || fault) return fault;
  ++sum.restored;
  sum.loaded += done->server.empty() ? 0U : 1U;
  sum.keys += done->keys;
  sum.restore_time += done->restore_time;
  sum.load_time = std::max(sum.load_time, done->load_time);
  return std::nullopt;
}

void SubjectDrill::rehearse_newest() {
  ++tally_.archives_with_data;
  const std::string generation = current_generation();
  if (is_damaged(generation)) return;
  const auto once = [this] {
    return rehearse([this](const ReadMember& work) { work(files_, subject_.archive); }, kLoading,
                    tally_.of_archive);
  };
  // A batch that was taken back under the copy looks like damage, but not twice.
  if (const auto fault = once() ? once() : std::nullopt) {
    tally_.add_fault(subject_, {.generation = generation, .is_of_newest = true, .text = *fault});
  }
}

void SubjectDrill::prove(const std::string& file, const std::string& name_in_record) {
  std::optional<GenerationProof> proof;
  auto fault = try_work(kReplaying, [&] {
    pacer_.run_alone([&](const PrivateFolder& folder, const DrillOptions& options) {
      Location archive = subject_.archive;
      archive.server_settings = subject_.server_settings;
      with_history_generation(
          files_, archive, file,
          [&](const View& view, const PartList& generation, const PartList& next) {
            require_none(
                lack_of_disk(files_, folder.path(), total_size(generation) + next.front().size()));
            require_none(lack_of_memory(
                std::max(memory_for(generation), memory_for({next.front()})), memory_room()));
            with_scratch_server(generation, folder, options, [&] {
              proof = prove_generation(view, generation, next, folder, options);
            });
          });
    });
  });
  if (proof && proof->result == ProofResult::differs) {
    fault = fmt::format("replayed, it does not give the data of {}: {}",
                        printable(proof->next_base), describe_differences(proof->comparison));
  }
  if (fault) {
    tally_.add_fault(subject_,
                     {.generation = file,
                      .text = fmt::format("the generation {}: {}", printable(file), *fault)});
  } else if (proof) {
    ++(proof->result == ProofResult::same ? tally_.compared : tally_.only_loaded);
    tally_.witnessed +=
        proof->result == ProofResult::same && proof->next_maker == BaseMaker::server ? 1U : 0U;
    tally_.proven.insert(name_in_record);
  }
}

void SubjectDrill::prove_history(const std::set<std::string>& proven_before) {
  std::vector<std::pair<std::string, std::string>> history;
  try_work(kReplaying, [&] {
    const std::vector<PartList> all = generations_of(View::pin(files_, subject_.archive));
    for (const PartList& generation : std::span{all}.first(all.size() - 1)) {
      const std::string& file = generation.front().entry.file;
      // With its last checksum, since an archive that is made anew uses the same names.
      history.emplace_back(file, fmt::format("{}/{}@{}", subject_.shard, file,
                                             sealed_crc(generation.back().entry).value_or("")));
    }
  });
  for (const auto& [file, name_in_record] : history) {
    if (is_damaged(file)) continue;
    if (proven_before.contains(name_in_record)) {
      ++tally_.proven_before;
      tally_.proven.insert(name_in_record);
    } else {
      prove(file, name_in_record);
    }
  }
}

std::vector<DrillFault> SubjectDrill::faults_in_store(const std::vector<AgeIdentity>& identities,
                                                      bool reads_through) {
  std::vector<DrillFault> faults;
  const auto add = [&](const std::optional<std::string>& text, bool is_of_newest) {
    if (!text || std::ranges::count(faults, *text, &DrillFault::text) > 0) return;
    faults.push_back({.generation = is_of_newest ? current_generation() : "",
                      .is_in_store = true,
                      .is_of_newest = is_of_newest,
                      .text = *text});
  };
  const auto open = [this](const StoreAccess& access) {
    return open_store(files_, subject_.store_url, access);
  };
  ReadOptions options{subject_.store_access, identities, only_us(FileKind::regular)};
  options.access.keep_going = [this] { pacer_.throw_if_stopped(); };
  std::optional<StoreReader> store;
  add(try_work(kReadingStore, [&] { store.emplace(files_, open, options); }), true);
  if (!store) return faults;

  ++tally_.stores_listed;
  bool is_newest_lost = !store->is_newest_whole();
  if (identities.empty() && !store->summary().recipients.empty()) {
    tally_.skip({}, kReadingStore, "it is encrypted, and aofd has no private key (--identity)");
  } else {
    const Read read = [&store](const ReadMember& work) {
      store->read(StoreReader::Repeat::without_bad_objects, work);
    };
    if (subject_.holds_data) {
      add(rehearse(read, "loading the store's newest second", tally_.of_store), true);
    }
    is_newest_lost = false;
    add(try_work(kReadingStore,
                 [&] {
                   if (!reads_through) return;
                   store->audit(pacer_.progress(DrillPacer::Pace::steady));
                   ++tally_.stores_read_through;
                 }),
        false);
  }
  for (const Error& problem : store->problems()) add(problem.what(), is_newest_lost);
  return faults;
}

void SubjectDrill::drill_store(const std::vector<AgeIdentity>& identities, bool reads_through) {
  ++tally_.stores;
  const DrillTally before = tally_;
  std::vector<DrillFault> faults = faults_in_store(identities, reads_through);
  if (!faults.empty()) {
    // What retention removed meanwhile looks like damage, but not in a new listing.
    tally_ = before;
    faults = faults_in_store(identities, reads_through);
  }
  for (DrillFault& fault : faults) tally_.add_fault(subject_, std::move(fault));
}

}  // namespace aofkit
