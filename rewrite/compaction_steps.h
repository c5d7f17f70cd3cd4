#pragma once

// What an archive shares of a compaction.

#include <aofkit/rewrite/compaction.h>

namespace aofkit {

/// Throws a `refused` Error if `next` is of another dialect than `current`, or of a version above
/// both that and 10.
void require_no_newer(RdbVersion next, std::optional<RdbVersion> current);

struct Compacted {
  NewBase base;
  std::vector<std::string> warnings;
  bool lacks_commands = false;
};

/// `compact`, with all that it has to say. `inherited` are the settings of the user's server.
Compacted compact_in_scratch(const OwnedDirectory& directory, const std::vector<Part>& sealed,
                             const CompactionOptions& options, const Directives& inherited,
                             bool allow_rejected = false);

/// Commits a verified base that covers every part. Returns what `complete_rewrite` does.
using CommitBase = std::function<std::optional<Error>(NewBase&)>;

/// `rewrite_stopped`, with the last step left to `commit`.
Plan rewrite_with(OwnedDirectory& directory, const RewriteOptions& options,
                  const CommitBase& commit);

}  // namespace aofkit
