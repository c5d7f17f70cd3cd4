#pragma once

#include <aofkit/aofdir/view.h>
#include <aofkit/archive/past/key_comparison.h>
#include <aofkit/archive/restore.h>

// Each value that some keys had in one shard. A scratch server replays the commands that they
// depend on, with a `COPY` after each one that writes them.
namespace aofkit {

/// What a key was after a command, or in a base.
struct KeyVersion {
  Db db;
  std::string name;
  std::string payload;                 ///< As of `DUMP`. Empty if the key was not there.
  std::optional<std::int64_t> expiry;  ///< In Unix milliseconds.
  std::uint64_t digest = 0;            ///< Of its value; 0 if the key was not there.
  std::optional<UnixTime> time;
  std::string file;
  std::optional<Offset> offset;  ///< Nothing for a base.
  std::string command;           ///< Its first words, safe to print.
  std::string gap;               ///< Why versions may be missing before it, if they may.
};

struct VersionOptions {
  KeyChoice keys;  ///< It must list their names.
  std::optional<UnixTime> since;
  RestoreTarget end = Newest{};
  CopyOptions copy;
  std::optional<UnixTime> until;  ///< Unlike `end`, it may be any time.
};

/// Hands over the versions of each key in order. Some repeat the one before, and of those before
/// `since` only the last is sure to come.
void trace_versions(const View& view, const VersionOptions& options,
                    const std::function<void(KeyVersion)>& take,
                    std::vector<std::string>& warnings);

}  // namespace aofkit
