#pragma once

#include <aofkit/archive/recover/compare_and_set.h>
#include <aofkit/archive/recover/saved_values.h>
#include <aofkit/core/plan.h>

namespace aofkit {

/// Puts function libraries into a server, or into each primary of a cluster.
class LibraryRecovery {
 public:
  /// Compares them with the live ones. Throws a `refused` Error if the server has no functions.
  LibraryRecovery(LiveServer& server, const Libraries& wanted, bool replaces);

  /// What is to be done or, after `write`, has been.
  [[nodiscard]] Plan plan() const;
  [[nodiscard]] std::size_t count() const { return to_load_.size(); }
  [[nodiscard]] bool replaces_any() const { return !replaced_.empty(); }

  /// Adds the live ones that are to be replaced.
  void save(SavedValues& saved) const;
  /// One that has changed since it was compared is a conflict.
  void write(LiveServer& server, KeyCount& conflicts, KeyCount& failed);

 private:
  Libraries to_load_;
  Libraries replaced_;
  std::vector<std::string> left_alone_;
};

}  // namespace aofkit
