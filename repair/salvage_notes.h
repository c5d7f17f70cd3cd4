#pragma once

#include <aofkit/aofdir/scan/damage_map.h>
#include <aofkit/aofdir/view.h>

namespace aofkit {

/// Adds what the operator must know before the commands after `damage` are kept.
void add_salvage_notes(const Part& part, const Damage& damage, bool follows_damage,
                       std::vector<std::string>& notes);

}  // namespace aofkit
