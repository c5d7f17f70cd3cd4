#pragma once

#include <aofkit/aofdir/view.h>

namespace aofkit {

/// One generation of a view: its base, if it has one, and then its incrs.
using PartList = std::vector<Part>;

/// Oldest first, ending with the current one. Those that a `gc` has begun to drop are left out.
std::vector<PartList> generations_of(const View& view);

/// Whether no file of the generation is missing.
bool is_whole(const PartList& generation);

}  // namespace aofkit
