#pragma once

#include <aofkit/rewrite/compaction.h>

namespace aofkit {

/// Compacts an archive that no aofd is writing. Its history and its place in the source are kept.
Plan rewrite_archive(OwnedDirectory& directory, RewriteOptions options = {});

}  // namespace aofkit
