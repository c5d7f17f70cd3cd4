#pragma once

#include <aofkit/aofdir/scratch/scratch_server.h>
#include <aofkit/aofdir/server/command_table.h>

namespace aofkit {

/// Asks an empty scratch server for the keys of the commands that the table lacks.
class ModuleKeys {
 public:
  /// For each new name, a server is started in a new folder at `folder`.
  ModuleKeys(Path program, Directives settings, Path folder, Progress progress)
      : program_(std::move(program)),
        settings_(std::move(settings)),
        folder_(std::move(folder)),
        progress_(std::move(progress)) {}

  /// As `FindModuleKeys`.
  std::optional<KeyPlaces> of(std::string_view name);

  [[nodiscard]] bool has_found_any() const { return has_found_any_; }

 private:
  Path program_;
  Directives settings_;
  Path folder_;
  Progress progress_;
  std::map<std::string, std::optional<KeyPlaces>> known_;
  bool has_found_any_ = false;
};

}  // namespace aofkit
