#pragma once

#include <aofkit/aofdir/convert/rdb_flaws.h>
#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/aofdir/scratch/rejections.h>
#include <aofkit/core/key_filter.h>

namespace aofkit {

/// What the caller needs. A server can save a snapshot that it cannot load, so one that is to be
/// kept is first loaded again.
enum class Need {
  load,            ///< Only that the ranges load. There is no snapshot.
  keys,            ///< A snapshot that only aofkit reads.
  snapshot,        ///< One that loads as it was saved.
  mended_snapshot  ///< One that loads, once a flaw that costs no data is mended, with a warning.
};

struct MaterializeOptions {
  Need need = Need::keys;
  ScratchOptions scratch;
  /// The user's server's own settings. Those that the scratch server is too old for are left out.
  Directives inherited;
  PartFormat format = PartFormat::rdb;
  bool allow_rejected = false;
  Progress progress;
  /// A base that the server refuses for a flaw that costs no data is mended, with a warning.
  bool mends_base = true;
  /// Otherwise a key that no command touches goes from the base into the result, past any server.
  bool loads_every_key = false;
  /// One server loads it all where that fits, since slices load faster than a real start does.
  bool times_load = false;
  /// The result may lack the keys that do not match.
  KeyFilter keys;
  bool are_many = false;  ///< Those keys, so that they are dealt into slices from the start.
};

/// The data that some ranges give.
struct Materialized {
  /// In the caller's folder. `for_each_key` streams its keys and functions.
  std::optional<Part> snapshot;
  std::optional<Rejections> rejections;  ///< Only where they were allowed.
  /// Those, and where this server may have replayed wrongly without a word.
  std::vector<std::string> warnings;
  bool is_importing = false;  ///< Slots are moving in. A snapshot of commands lacks their keys.
  ScratchProgram server;
  // These are of what the servers loaded, added up.
  std::uint64_t keys = 0;
  std::uint64_t expiring_keys = 0;
  ByteCount memory = 0;
  Duration load_time{};
  std::size_t loads = 0;
};

/// The work does not fit the memory that it may use. That says nothing of the data.
struct TooLittleMemory : Error {
  explicit TooLittleMemory(const Error& error) : Error(error) {}
};

/// The one way to have commands carried out. Scratch servers in `folder` each load a slice of the
/// keys or, where keys cannot be known, one loads them all; the result is the same. Throws a
/// `damaged` Error if they refuse the ranges or, unless that is allowed, any of their commands; a
/// `refused` one if they have too few databases or too little memory; and a `failed` one if a
/// snapshot of theirs does not load.
Materialized materialize(const std::vector<PartRange>& ranges, const PrivateFolder& folder,
                         const MaterializeOptions& options);

/// Throws a `damaged` Error if the program is too old for the base, or of the other dialect.
void require_readable(const std::vector<PartRange>& ranges, const ScratchProgram& program,
                      const Directives& inherited, const Directives& given);

/// Finds out what the program is, using `folder` if it must start it.
ScratchProgram identify_in(const PrivateFolder& folder, const ScratchOptions& options,
                           const Progress& progress);

}  // namespace aofkit
