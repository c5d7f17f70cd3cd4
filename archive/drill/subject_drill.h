#pragma once

#include <aofkit/archive/drill/drill_pacer.h>
#include <aofkit/archive/drill/drill_tally.h>

namespace aofkit {

/// What one of aofd's rounds does.
struct DrillRound {
  bool is_drill = false;  ///< Otherwise it only reads the checksums.
  bool reads_store_through = false;
  const std::set<std::string>& proven_before;
  const std::vector<AgeIdentity>& identities;
  std::uint64_t number = 0;
};

/// Drills one of aofd's archives and its store, and adds the result to the tally. What cannot be
/// done is noted with its reason, and the rest goes on.
void drill_subject(FileSystem& files, const DrillSubject& subject, const DrillRound& round,
                   DrillPacer& pacer, DrillTally& tally);

}  // namespace aofkit
