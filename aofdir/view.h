#pragma once

#include <map>

#include <aofkit/aofdir/location.h>
#include <aofkit/core/error.h>
#include <aofkit/manifest/manifest.h>

namespace aofkit {

enum class Layout { multi_part, legacy, upgrade_interrupted, rdb_only, empty };

std::string_view to_string(Layout layout);

/// One file of a view.
struct Part {
  Entry entry;
  PartType type = PartType::incr;
  Path path;
  std::optional<FileInfo> info;         ///< As of pinning. Nothing if the file is missing.
  PartFormat format = PartFormat::aof;  ///< By content; by name if it has none.
  /// A pre-7.0 file, on its own or adopted as the base. Commands were appended to it.
  bool is_legacy = false;

  [[nodiscard]] ByteCount size() const { return info ? info->size : 0; }
  [[nodiscard]] Offset end() const { return Offset{size()}; }

  /// Whether it was written in one go, so that only the whole of it means anything.
  [[nodiscard]] bool is_snapshot() const;

  /// The file as it was pinned, even if it has been unlinked since. Past the allowance of open
  /// files it is opened anew, and this throws if it is no longer the same file.
  [[nodiscard]] std::shared_ptr<const File> open() const;

  FileSystem* files = nullptr;
  std::shared_ptr<const File> pinned;
  bool in_archive = false;  ///< Then checksums vouch for its bytes.
  bool is_dump = false;     ///< A snapshot that stands alone, as `dump.rdb` does.
  /// For each name that the redis.conf gives a command, its own. All in lower case; null for none.
  std::shared_ptr<const std::map<std::string, std::string>> renamed_commands;
};

ByteCount total_size(const std::vector<Part>& parts);

/// A manifest together with the files that it listed at one moment. It stays whole while a live
/// server rewrites, and changes nothing. Damage is recorded in it, not thrown.
struct View {
  static View pin(FileSystem& files, const Location& location);
  /// The directory as it would be with another manifest.
  static View pin_as(FileSystem& files, const Location& location, const Manifest& manifest);

  Location location;
  Layout layout = Layout::empty;
  std::optional<FileInfo> manifest_info;  ///< Nothing if there is no manifest.
  Manifest manifest;                      ///< Read leniently. Empty if that failed.
  std::vector<Departure> departures;
  std::optional<Error> manifest_error;
  std::vector<Part> parts;    ///< The base and the incrs, in replay order; or the single file.
  std::vector<Part> history;  ///< In the manifest's order.
  /// Files that are named as parts of this AOF, and that the manifest does not list. Sorted.
  std::vector<std::string> unlisted;
  /// Where there is no AOF under these names: those under others in the same `dir`.
  std::vector<Names> other_aofs;

  /// Null, and 0, if there is no base.
  [[nodiscard]] const Part* base() const;
  [[nodiscard]] ByteCount base_size() const { return base() != nullptr ? base()->size() : 0; }

  /// Throws unless there is an AOF, a server can read its manifest, and no current part is missing.
  void require_complete() const;
};

}  // namespace aofkit
