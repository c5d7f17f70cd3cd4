#pragma once

// What archives and stores share in keeping a generation for a tier, and dropping its neighbours.

#include <aofkit/aofdir/owned_directory.h>
#include <aofkit/archive/retention/retention_policy.h>
#include <aofkit/archive/timeline/chronology.h>

namespace aofkit {

/// What retention does with one generation.
struct GenerationFate {
  std::string name;
  std::optional<KeepReason> reason;  ///< Nothing if it goes.
  KeptSeconds kept;
  ByteCount size = 0;
  ByteCount freed = 0;
};

/// For each generation, the seconds that a restore takes from it.
std::vector<TimeSet> served_by_each(const Chronology& chronology);

/// Fills in what each serves, and returns the rules with the jumps of their clock.
TierRules gather_for_tiers(const Chronology& chronology, TierRules rules,
                           std::span<GenerationFacts> facts);

KeptSeconds kept_among(const KeptSeconds& kept, const TimeSet& seconds);

/// Whether its seconds are in the order of its bytes, so that it can end after any of them.
bool can_be_cut(std::span<const Entry> parts);

/// Gives a generation's parts the keys by which they serve these seconds and no others, whatever
/// becomes of their neighbours. With a `cut`, they end with that second.
void set_apart(std::span<Entry> parts, const TimeSet& serves, const KeptSeconds& kept,
               std::optional<UnixTime> cut);

/// Carries out a plan with tiers on an archive, by whole generations. Returns whether it has, or in
/// a dry run would have, changed anything.
bool thin_archive(OwnedDirectory& directory, const RetentionPlan& plan, bool dry_run);

}  // namespace aofkit
