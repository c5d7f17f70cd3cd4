#pragma once

#include <aofkit/aofdir/view.h>

namespace aofkit {

/// Why an archive's current generation cannot be restored to its end.
struct GenerationDamage {
  std::string file;
  UnixTime from;  ///< The first second that it reaches; 0 for all of the file.
  std::string cause;

  bool operator==(const GenerationDamage&) const = default;
};

/// Reads the current generation as a restore would. A batch that is being written is no damage.
std::optional<GenerationDamage> find_generation_damage(const View& archive,
                                                       const Progress& progress = {});

/// For a part that is known to be damaged.
GenerationDamage damage_in(const Part& part, std::string cause);

/// Notes the damage on its part. False if the current generation has no such part.
bool note_damage(Manifest& manifest, const GenerationDamage& damage);

std::string describe(const GenerationDamage& damage);

}  // namespace aofkit
