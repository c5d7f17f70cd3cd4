#pragma once

#include <aofkit/aofdir/codec/rdb.h>
#include <aofkit/aofdir/server/scratch_options.h>
#include <aofkit/aofdir/server/server_version.h>
#include <aofkit/aofdir/view.h>

namespace aofkit {

enum class FindingKind {
  torn_tail,
  open_transaction,
  corrupt,
  bad_rdb,
  bad_manifest,
  missing_manifest,
  missing_file,
  too_new,
  trial_failed,
  unsupported_rdb,
  ignored_data,
  stale_temp,
  permissions,
  server_settings,
  cluster_node,
};

/// In rising order. The values are the programs' exit codes.
enum class Severity {
  warning = 0,
  mendable = 1,        ///< A plain repair mends it, and loses no committed command.
  needs_decision = 3,  ///< It takes `--cut`, `--salvage`, a backup or another server.
};

std::string_view to_string(FindingKind kind);

/// What a repair would take out.
struct Loss {
  ByteCount bytes = 0;
  std::uint64_t commands = 0;  ///< Whole ones, committed or not.
};

/// "5 bytes and 1 whole command".
std::string to_string(const Loss& loss);

/// The texts are safe to print; `file` is the name as it is on disk.
struct Finding {
  FindingKind kind = FindingKind::corrupt;
  Severity severity = Severity::needs_decision;
  std::string file;
  std::optional<Offset> offset;  ///< The last safe boundary before the damage.
  std::string message;
  std::string advice;
  std::optional<Loss> cut;      ///< Of cutting here, and so of a plain repair of a tail.
  std::optional<Loss> salvage;  ///< Of dropping this damage alone.
  std::optional<UnixTime> last_good_time;
  bool stops_start =
      false;  ///< Also a warning can, since it rests on settings that may be overruled.
};

struct CheckReport {
  Layout layout = Layout::empty;
  bool in_use = false;
  std::size_t files = 0;
  ByteCount bytes = 0;
  std::uint64_t commands = 0;  ///< The committed ones in the current parts.
  std::uint64_t rdb_keys = 0;
  std::optional<RdbSummary> base_rdb;
  bool passed_trial = false;
  std::vector<Finding> findings;
  std::vector<std::string> loads;  ///< The names of the files that a server would read, in order.
  std::string loads_text;          ///< That as a sentence.
  /// Nothing that was found stops a server with the redis.conf's settings, or else the defaults.
  /// By default a server cuts a torn end itself.
  bool starts = true;
  /// Whether the values and the commands' words were judged, and not only the structure.
  bool read_content = false;
  std::vector<std::string> trial_warnings;  ///< Of how the trial was run, not of the AOF.

  /// The gravest finding's; `warning` if the AOF is sound.
  [[nodiscard]] Severity verdict() const;
};

struct CheckOptions {
  std::optional<ServerVersion> target;  ///< Can this server load all of it? Without one, only small
                                        ///< files have their content judged.
  /// Have a scratch server load a copy, under TMPDIR. That catches unknown and disabled commands.
  bool trial = false;
  ScratchOptions scratch;
  Progress progress;
};

/// Reads every current part once, and an archive's history too. It changes nothing, and is safe on
/// a live directory. Damage is reported; it throws if there is no AOF and no snapshot, or on an I/O
/// error.
CheckReport check(FileSystem& files, const Location& location, const CheckOptions& options = {});

}  // namespace aofkit
