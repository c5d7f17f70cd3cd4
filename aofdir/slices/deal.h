#pragma once

// From ranges of parts to slices. No server is involved.

#include <aofkit/aofdir/slices/command_keys.h>
#include <aofkit/aofdir/slices/slice.h>
#include <aofkit/aofdir/slices/snapshot_writer.h>
#include <aofkit/core/key_filter.h>

namespace aofkit {

struct DealOptions {
  KeyOwners owners;
  const KeyFilter* wanted = nullptr;  ///< Null for all keys.
  bool joins_owners = true;           ///< See `Dependencies::join_owners`.
  /// For commands of which some fail: none is trusted to replace or remove a key.
  bool is_cautious = false;
  bool deals_every_key = true;          ///< Otherwise no slice gets a key that no command touches.
  SnapshotWriter* untouched = nullptr;  ///< Takes those keys, unless it is null.
  ByteCount memory = 0;                 ///< What the dealing may use.
  std::function<Path()> next_folder;    ///< A new name for each slice's.
  FindModuleKeys find_module_keys;
  /// Is shown the commands that the table knows, but of the plainest only one of each name.
  std::function<void(const Command&, const CommandFacts&)> observe;
  Progress progress;
};

struct Dealt {
  std::vector<Slice> slices;          ///< Without those that own no key, but for the first.
  ByteCount untouched_bytes = 0;      ///< Of the keys that went into no slice, and are not flushed.
  std::uint8_t eviction_counter = 0;  ///< As in `RdbItem`, if the base's keys have one.
  bool has_repeated = false;          ///< Some command is in more than one slice.
};

/// Reads the base once, and the commands once or, if a key depends on another slice's, twice. It
/// keeps its tables in `folder`. Throws `NeedsWholeReplay` where keys cannot be known.
Dealt deal(const std::vector<PartRange>& ranges, const Path& folder, const DealOptions& options);

ByteCount base_bytes_in(const std::vector<PartRange>& ranges);
ByteCount command_bytes_in(const std::vector<PartRange>& ranges);

/// For each of this many files that are written side by side.
std::size_t buffer_size_for(std::size_t files);

/// All of a file that was written from `source`.
PartRange range_in(const File& file, PartType type, const std::vector<PartRange>& source);

}  // namespace aofkit
