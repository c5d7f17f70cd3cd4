#pragma once

// What an archive shares of a compaction.

#include <aofkit/aofdir/scan/soundness.h>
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

/// `compact` for parts that have been found sound, with all that it has to say. `inherited` are the
/// settings of the user's server.
Compacted compact_in_scratch(const OwnedDirectory& directory, const std::vector<PartRange>& ranges,
                             const CompactionOptions& options, const Directives& inherited,
                             bool allow_rejected = false);

/// Commits a verified base that covers every part. Returns what `complete_rewrite` does.
using CommitBase = std::function<std::optional<Error>(NewBase&)>;

/// Reads the parts through, throws at damage, and says how much of each goes into the base.
using FindRanges = std::function<std::vector<PartRange>(const View&)>;
/// `rewrite_stopped`, with the first and the last step left to the caller.
Plan rewrite_with(OwnedDirectory& directory, const RewriteOptions& options,
                  const FindRanges& find_ranges, const CommitBase& commit);

}  // namespace aofkit
