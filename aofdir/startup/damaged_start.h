#pragma once

#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/aofdir/startup/known_settings.h>

namespace aofkit {

/// Whether a server gets past the damage among a part's commands. It reads more loosely than
/// aofkit does, and may cut the end of its last part.
bool loads_despite_damage(const Part& part, const Examination& found,
                          const KnownSettings& settings);

}  // namespace aofkit
