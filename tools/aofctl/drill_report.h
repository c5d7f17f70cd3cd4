#pragma once

#include <aofkit/archive/drill/history_proof.h>

#include "tools/aofctl/console.h"

namespace aofkit::cli {

/// One generation of the history. It has a proof, or the damage that prevented one.
struct GenerationOutcome {
  std::string shard;  ///< Empty outside a cluster.
  std::string file;
  BaseMaker maker = BaseMaker::unknown;
  std::optional<GenerationProof> proof;
  std::string damage;

  [[nodiscard]] bool has_failed() const { return !proof || proof->result == ProofResult::differs; }
};

struct DrillReport {
  std::optional<Rehearsal> newest;  ///< Nothing if it failed, which is among the problems.
  bool has_history = false;         ///< The history was asked for.
  bool is_archive = true;
  std::vector<GenerationOutcome> generations;
  std::vector<std::string> problems;
  std::vector<std::string> warnings;

  [[nodiscard]] bool has_passed() const;
};

void print_drill(Console& console, const DrillReport& report);

}  // namespace aofkit::cli
