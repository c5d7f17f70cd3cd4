#pragma once

#include <aofkit/core/text.h>
#include <aofkit/repair/repair.h>

#include "tests/support/testing.h"

namespace aofkit::testing {

using Tree = std::map<std::string, std::string>;

/// What a server could see: no temp files and no saved bytes.
inline Tree data_files(const MemoryFileSystem& files) {
  Tree tree = files.tree(kDir);
  std::erase_if(tree, [](const auto& file) {
    return contains(file.first, "/temp-") || contains(file.first, "/aofkit-saved/");
  });
  return tree;
}

/// Once an undo is complete, there is none left to do.
inline void undo_if_any(MemoryFileSystem& files, const Clock& clock) {
  const auto error = error_of([&] { undo_repair(files, here(), {.clock = &clock}); });
  if (error && !contains(error->cause(), "holds no repair")) throw Error{*error};
}

/// The sweep of a repair, whose `act` and `is_finished` it fills in, and then that of its undo.
inline void sweep_repair_and_undo(Scenario repairing, RepairOptions options) {
  const FakeClock clock;
  options.clock = &clock;
  MemoryFileSystem damaged;
  repairing.arrange(damaged);
  const Tree original = data_files(damaged);

  repairing.act = [&](MemoryFileSystem& files) { repair(files, here(), options); };
  repairing.is_finished = [&](MemoryFileSystem& files) {
    undo_if_any(files, clock);
    return data_files(files) == original;
  };
  CHECK(sweep(repairing) == "");

  Scenario undoing = repairing;
  undoing.arrange = [&](MemoryFileSystem& files) {
    repairing.arrange(files);
    repairing.act(files);
  };
  undoing.act = [&](MemoryFileSystem& files) { undo_if_any(files, clock); };
  undoing.is_finished = [&](MemoryFileSystem& files) { return data_files(files) == original; };
  std::ranges::reverse(undoing.states);
  CHECK(sweep(undoing) == "");
}

/// For files that a server refuses, and that then hold `mended`.
inline void sweep_repair_and_undo(const std::function<void(MemoryFileSystem&)>& arrange,
                                  const RepairOptions& options, const std::string& mended) {
  sweep_repair_and_undo({.arrange = arrange, .states = {"refuses", mended}}, options);
}

}  // namespace aofkit::testing
