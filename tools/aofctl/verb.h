#pragma once

#include <aofkit/aofdir/io/clock.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

#include "tools/aofctl/console.h"
#include "tools/cli/shared_options.h"

namespace aofkit {
class StoreReader;
class StoredCluster;
struct ClusterSource;
}  // namespace aofkit

namespace aofkit::cli {

/// What a verb runs with.
struct Invocation {
  const Arguments& arguments;
  Console& console;
  FileSystem& files;
  /// Set while PATH is a store, which `files` then shows as an archive.
  StoreReader* store = nullptr;
  const Location* in_store = nullptr;  ///< Also for a member of a cluster's archive in a folder.
  /// Set while PATH is a whole cluster's archive; and the second too, if that is in a store.
  const ClusterSource* cluster = nullptr;
  StoredCluster* stored_cluster = nullptr;

  /// From PATH, which is the first operand or the working directory.
  [[nodiscard]] Location location() const;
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
    "redis.conf. STORE is s3://BUCKET/PREFIX or file:///FOLDER.";

/// For a verb that works on the files of one server.
[[noreturn]] void refuse_cluster(const Path& place);

}  // namespace aofkit::cli
