#pragma once

#include <aofkit/aofdir/io/files.h>

namespace aofkit {

/// A file written under a temporary name: write, sync, rename, sync the folder. Destroyed before
/// its rename, it removes itself.
class StagedFile {
 public:
  /// Replaces whatever an interrupted run left at `temp`, which the caller's lock must cover.
  StagedFile(FileSystem& files, Path temp, Ownership ownership);
  StagedFile(StagedFile&& other) noexcept;
  StagedFile& operator=(StagedFile&&) = delete;
  ~StagedFile();

  void append(std::string_view bytes);
  void append(const File& source, Span span, const Progress& progress = {});

  [[nodiscard]] File& file() const { return *file_; }
  [[nodiscard]] ByteCount size() const { return end_.value(); }

  /// Syncs it and lets go of its descriptor, for when many wait at once. Only `publish` may follow.
  void close();

  /// On return the file is durable under its new name. On an Error, `may_be_published` tells
  /// whether the name may have changed all the same.
  void publish(const Path& target, IfExists if_exists);
  [[nodiscard]] bool may_be_published() const { return may_be_published_; }

 private:
  FileSystem* files_;
  Path temp_;
  std::unique_ptr<File> file_;
  Offset end_;
  bool holds_temp_name_ = true;
  bool may_be_published_ = false;
};

/// Cuts a file at `end`, durably. One with other hard links is replaced by a copy that is written
/// at `temp`, so that the other names keep their bytes.
void cut_file(FileSystem& files, const Path& path, Offset end, const Path& temp);

}  // namespace aofkit
