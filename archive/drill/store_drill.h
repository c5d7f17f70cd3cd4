#pragma once

#include <aofkit/archive/drill/subject_drill.h>

namespace aofkit {

/// Drills the store of that archive, as far as the keys allow. Without `reads_through` it fetches
/// only what the newest second needs.
void drill_store(SubjectDrill& drill, const std::vector<AgeIdentity>& identities,
                 bool reads_through);

}  // namespace aofkit
