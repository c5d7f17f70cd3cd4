#pragma once

#include <aofkit/aofdir/io/clock.h>
#include <aofkit/archive/cluster/restore/cluster_history.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

#include "tools/aofctl/console.h"
#include "tools/cli/shared_options.h"
#include "tools/cli/store_options.h"

namespace aofkit::cli {

/// What a verb runs with.
struct Invocation {
  const Arguments& arguments;
  Console& console;
  FileSystem& files;
  /// From the first operand, or the working directory.
  [[nodiscard]] HistoryReader history(bool only_newest = false) const;
  [[nodiscard]] HistoryReader history_at(const std::string& source, bool only_newest = false) const;
  /// For a copy of the newest state that goes to `destination`, whatever names the options give
  /// that.
  [[nodiscard]] HistoryReader history_for(const std::string& source, const Path& destination) const;
  /// From the first operand, for a verb that changes files in place.
  [[nodiscard]] HistoryReader history_to_change() const;
  /// The same for one that changes the files of one server.
  [[nodiscard]] Location location() const;
  /// One whose waits end at an interrupt.
  [[nodiscard]] StoreAccess store_access() const;
  [[nodiscard]] bool dry_run() const { return arguments.has("dry-run"); }
};

struct Verb {
  CommandSpec spec;
  int (*run)(const Invocation&);  ///< Returns the exit code.
  bool prints_lines = false;      ///< Its JSON is a stream of objects.

  /// Without the program's.
  [[nodiscard]] std::string_view name() const { return spec.name.substr(spec.name.find(' ') + 1); }
};

/// A verb's own options, followed by those of every verb that reads, or of every verb that writes.
OptionSpecs for_reading(OptionSpecs own);
OptionSpecs for_writing(OptionSpecs own);

inline constexpr std::string_view kAboutPath =
    "PATH (default .) is the server's dir, its AOF directory, a manifest, a single AOF file or a "
    "redis.conf. To be read, it may also be a gzip, zstd or tar file, - for standard input, or a "
    "folder of shards' snapshots. STORE is s3://BUCKET/PREFIX, az://CONTAINER/PREFIX or "
    "file:///FOLDER.";

/// Runs a verb that copies data out of a history, and warns of the damaged objects that it got
/// around.
int copy_from_history(const Invocation& run, int (*verb)(const Invocation&, const HistoryReader&));

/// For a verb that finds no restore point, which would say this.
void warn_if_scanned(Console& console, FileSystem& files, const Location& location);

/// Adds one member's part to the plan of a whole history.
void add_to_plan(Plan& all, const Plan& own, const std::string& member);

}  // namespace aofkit::cli
