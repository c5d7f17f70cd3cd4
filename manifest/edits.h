#pragma once

// Changes to a manifest, as pure functions. Comments and unknown keys survive all of them.

#include <set>
#include <string>
#include <vector>

#include <aofkit/manifest/manifest.h>

namespace aofkit {

/// One above every base's or incr's number, those in history included. Throws on overflow.
Seq next_seq(const Manifest& manifest, PartType type);

/// `base` becomes the base, and the old one history.
Manifest with_base(Manifest manifest, Entry base);

/// The incrs numbered below `first_kept` become history.
Manifest with_incrs_retired(Manifest manifest, Seq first_kept);

/// Without the entries for these files. Their comments move to the end.
Manifest without_files(Manifest manifest, const std::set<std::string>& files);

/// The same for history alone, should a file be listed as both history and current.
Manifest without_history(Manifest manifest, const std::set<std::string>& files);

/// A base and the incrs that were written on top of it.
struct Generation {
  std::optional<Entry> base;
  std::vector<Entry> incrs;

  /// In replay order.
  [[nodiscard]] std::vector<Entry> entries() const;
};

/// Oldest first. The last is the current one, even if that is empty.
std::vector<Generation> generations(const Manifest& manifest);

}  // namespace aofkit
