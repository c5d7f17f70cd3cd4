#pragma once

// Everyday operations on top of the file-system interface.

#include <cerrno>

#include <aofkit/aofdir/io/file_system.h>
#include <aofkit/core/error.h>

namespace aofkit {

inline Span whole(const File& file) { return {Offset{0}, Offset{file.info().size}}; }

/// Like `open_to_read`, but a missing file is an error.
std::unique_ptr<File> open_existing(FileSystem& files, const Path& path);

/// Up to `size` bytes from `at`.
std::string read_bytes(const File& file, Offset at, std::size_t size);

/// A whole text file. One above `limit` is refused before any of it is read.
std::string read_small_file(FileSystem& files, const Path& path, ByteCount limit);

/// Hands `span` to `take` in pieces. Throws if the file ends before the span does.
void read_in_pieces(const File& file, Span span, const std::function<void(std::string_view)>& take);

/// Copies `span` to `to` at `at`, inside the kernel where that works.
void copy_span(const File& from, Span span, File& to, Offset at, const Progress& progress = {});

bool same_content(const File& left, const File& right);
bool is_regular_file(FileSystem& files, const Path& path);
bool is_folder(FileSystem& files, const Path& path);

/// Whether `path` is `folder`, or lies under it, by their spelling alone.
bool is_within(const Path& path, const Path& folder);

/// The ownership of `path`, or of the nearest folder above it that exists.
Ownership nearest_ownership(FileSystem& files, const Path& path);

/// For a folder in which an earlier run may have left a change unsynced. One that we cannot even
/// open holds no change of ours.
void sync_if_permitted(FileSystem& files, const Path& folder);

/// Throws a `refused` Error if a file that is to be new is there.
void require_absent(FileSystem& files, const Path& file);

/// Creates a folder, and any that are missing above it, durably. One that exists is left alone.
void create_folders(FileSystem& files, const Path& folder, Ownership ownership);

/// Removes a folder of our own making with all that is in it. Symlinks are not followed.
void remove_tree(FileSystem& files, const Path& path);

/// Takes the kernel's lock on a folder, or throws a `refused` Error if another aofkit has it.
std::unique_ptr<FolderLock> lock_folder(FileSystem& files, const Path& folder);

inline bool is_full_disk(const Error& error) {
  const std::error_code& code = error.context().system;
  return code.value() == ENOSPC || code.value() == EDQUOT;
}

/// Runs `work`, and returns the Error that it throws, for the caller to report.
template <class Work>
std::optional<Error> failure_of(Work work) {
  try {
    work();
    return std::nullopt;
  } catch (const Error& error) {
    return error;
  }
}

/// For clean-up on a path that is already failing, where the first error is the one to report, and
/// for a question to which failing is an answer. Never for work that someone relies on.
template <class CleanUp>
bool try_quietly(CleanUp clean_up) noexcept {
  try {
    clean_up();
    return true;
  } catch (const std::exception&) {
    return false;
  }
}

/// Progress through a piece of some larger work, which starts `before` bytes into `total`.
Progress part_of(const Progress& progress, ByteCount before, ByteCount total);

}  // namespace aofkit
