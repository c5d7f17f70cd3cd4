#pragma once

// Has scratch servers replay slices of the keys, side by side, and joins what they save.

#include <aofkit/aofdir/scratch/memory_budget.h>

namespace aofkit {

/// One call of `materialize`.
struct ReplayJob {
  const std::vector<PartRange>& ranges;
  Path folder;
  const MaterializeOptions& options;
  ScratchProgram program;
  MemoryBudget budget;
};

/// It takes every command to succeed, and the base to load. Nothing as soon as that proves wrong.
/// Throws `NeedsWholeReplay`, and `TooLittleMemory` for a key that cannot fit.
std::optional<Materialized> replay_in_slices(const ReplayJob& job);

/// It takes neither for granted, and so has a server load every key, with more of its past.
Materialized replay_in_cautious_slices(const ReplayJob& job);

}  // namespace aofkit
