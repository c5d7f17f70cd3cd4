#pragma once

// What a repair leaves in the saved folder. docs/repair.md has the format, which later releases
// read.

#include <aofkit/aofdir/codec/crc64.h>
#include <aofkit/aofdir/location.h>

namespace aofkit {

struct FileFingerprint {
  ByteCount size = 0;
  Crc64 crc;

  bool operator==(const FileFingerprint&) const = default;
};

FileFingerprint fingerprint_of(const File& file, Span span);

/// Whether the file at `path` is that one; or is absent, if there is to be none.
bool is_in_state(FileSystem& files, const Path& path, const std::optional<FileFingerprint>& state);

/// One file's way from before a repair to after it.
struct FileChange {
  enum class Action {
    rewrite,  ///< A staged file takes this name. Any original is saved whole.
    trim,     ///< The end is cut, and saved.
    write,    ///< `text` becomes the content. Any original is saved whole.
    remove,   ///< It is saved whole.
  };

  Action action = Action::trim;
  Path path;
  std::optional<FileFingerprint> before;
  std::optional<FileFingerprint> after;
  Ownership ownership;
  std::string text;

  /// The name of the saved bytes in the repair's folder.
  [[nodiscard]] std::string saved_name() const;
};

/// A file that the repair left alone. If its size changes, a server has run since.
struct Witness {
  Path path;
  ByteCount size = 0;
};

struct SavedRepair {
  Path folder;
  bool is_finished = false;
  std::vector<FileChange> changes;  ///< In the order in which they are made.
  std::vector<Witness> witnesses;
};

/// Makes the folder for the next repair under `root`, durably.
Path create_repair_folder(FileSystem& files, const Path& root, Ownership ownership, Instant now);

/// Durable on return. From then on the repair may begin.
void write_record(FileSystem& files, const Location& location, const SavedRepair& saved,
                  Ownership ownership);
void mark_finished(FileSystem& files, const SavedRepair& saved);
/// Removes the record and its bytes, for when those are back in the AOF or never left it.
void forget(FileSystem& files, const SavedRepair& saved);

/// A file that the repair left alone, and that has changed since.
std::optional<Path> changed_witness(FileSystem& files, const SavedRepair& saved);

/// Reads no record, so that a damaged one cannot stand in a repair's way.
bool has_unfinished_repair(FileSystem& files, const Path& root);

/// The latest repair of this AOF under `root`.
std::optional<SavedRepair> latest_repair(FileSystem& files, const Location& location,
                                         const Path& root);

}  // namespace aofkit
