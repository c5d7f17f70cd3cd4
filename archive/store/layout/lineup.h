#pragma once

// All of a store's generations, in the order in which an archive would hold them.

#include <aofkit/archive/store/layout/stored_generation.h>

namespace aofkit {

struct Lineup {
  static Lineup of(ObjectStore& store, const Catalog& catalog);

  /// Those that follow one another stay together, and the run that reaches furthest comes last.
  std::vector<StoredGeneration> generations;
  std::vector<Error> marker_problems;
  /// Uploads with no marker that are newer than all the rest.
  std::vector<std::string> unfinished;

  /// Whether it starts exactly where the one before it ends.
  [[nodiscard]] bool is_joined(std::size_t index) const;
  /// Whether it came after the one before it in the same archive.
  [[nodiscard]] bool follows_previous(std::size_t index) const;
};

}  // namespace aofkit
