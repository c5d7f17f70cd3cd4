#pragma once

#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/aofdir/locate/generations.h>
#include <aofkit/aofdir/server/scratch_options.h>
#include <aofkit/archive/drill/snapshot_comparison.h>
#include <aofkit/archive/timeline/provenance.h>

namespace aofkit {

struct DrillOptions {
  ScratchOptions scratch;
  Progress progress;
};

enum class ProofResult {
  same,  ///< Replayed, it gives the data of the base that follows it.
  differs,
  only_loads,  ///< It loads, and there is nothing to hold it against.
};

struct GenerationProof {
  ProofResult result = ProofResult::only_loads;
  std::string next_base;
  BaseMaker next_maker = BaseMaker::unknown;  ///< Only the server itself is an independent witness.
  std::string reason;                         ///< Why it could not be compared.
  SnapshotComparison comparison;
  std::vector<std::string> warnings;
};

/// Has a scratch server replay `generation`, in `folder`, and compares the result with the base of
/// `next`. Throws a `damaged` Error if either cannot be loaded.
GenerationProof prove_generation(const View& view, const PartList& generation, const PartList& next,
                                 const PrivateFolder& folder, const DrillOptions& options);

/// How it differs, without the name of any key: "3 keys differ".
std::string describe_differences(const SnapshotComparison& comparison);

/// Calls `visit` with the generation that starts with this file, and the one after it, as they are
/// now. False if retention has dropped it.
bool with_history_generation(FileSystem& files, const Location& location, const std::string& file,
                             const std::function<void(const View&, const PartList& generation,
                                                      const PartList& next)>& visit);

}  // namespace aofkit
