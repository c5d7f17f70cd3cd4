#pragma once

#include <aofkit/aofdir/locate/generations.h>

namespace aofkit {

/// Why the commands of `earlier` may not lead to the base of `later`, the generation after it; or
/// nothing. Only an archive records every such gap.
std::optional<std::string> gap_between(const PartList& earlier, const PartList& later);

/// The warning for commands that are replayed across a rewrite, outside an archive.
inline constexpr std::string_view kUnrecordedGaps =
    "this is no archive, so nothing shows whether AOF was switched off between two generations, or "
    "the server took a full sync; if so, what changed then is missing";

}  // namespace aofkit
