#include <algorithm>
#include <cerrno>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

constexpr ByteCount kPieceSize = 256 * kKiB;
constexpr ByteCount kCopySliceSize = 8 * kMiB;

}  // namespace

std::unique_ptr<File> open_existing(FileSystem& files, const Path& path) {
  auto file = files.open_to_read(path);
  if (!file) throw Error::from_errno(ENOENT, "open", path);
  return file;
}

std::string read_bytes(const File& file, Offset at, std::size_t size) {
  std::string bytes(size, '\0');
  bytes.resize(file.read_at(at, bytes));
  return bytes;
}

std::string read_small_file(FileSystem& files, const Path& path, ByteCount limit) {
  const auto file = open_existing(files, path);
  const ByteCount size = file->info().size;
  if (size > limit) {
    throw Error(ErrorKind::refused,
                fmt::format("is larger than the limit of {}", format_size(limit)), {.file = path});
  }
  return read_bytes(*file, Offset{0}, size);
}

void read_in_pieces(const File& file, Span span,
                    const std::function<void(std::string_view)>& take) {
  const auto buffer = std::make_unique_for_overwrite<char[]>(std::min(span.size(), kPieceSize));
  for (Offset at = span.begin; at < span.end;) {
    const std::size_t wanted = std::min(span.end - at, kPieceSize);
    if (file.read_at(at, {buffer.get(), wanted}) != wanted) {
      throw Error(ErrorKind::failed, "the file shrank while it was being read",
                  {.file = file.path(), .offset = at, .advice = "run the command again"});
    }
    take({buffer.get(), wanted});
    at += wanted;
  }
}

void copy_span(const File& from, Span span, File& to, Offset at, const Progress& progress) {
  for (ByteCount done = 0; done < span.size();) {
    const ByteCount wanted = std::min(span.size() - done, kCopySliceSize);
    ByteCount copied = to.copy_from(from, span.begin + done, at + done, wanted);
    if (copied == 0) {
      read_in_pieces(from, {span.begin + done, span.begin + done + wanted},
                     [&](std::string_view piece) {
                       to.write_at(at + done + copied, piece);
                       copied += piece.size();
                     });
    }
    to.start_writeback(at + done, copied);
    done += copied;
    if (progress) progress(done, span.size());
  }
}

bool same_content(const File& left, const File& right) {
  const Span span = whole(left);
  if (span.size() != right.info().size) return false;
  for (Offset at; at < span.end; at += kPieceSize) {
    const std::size_t size = std::min(span.end - at, kPieceSize);
    if (read_bytes(left, at, size) != read_bytes(right, at, size)) return false;
  }
  return true;
}

bool is_regular_file(FileSystem& files, const Path& path) {
  const auto info = files.info(path);
  return info && info->kind == FileKind::regular;
}

bool is_folder(FileSystem& files, const Path& path) {
  const auto info = files.info(path);
  return info && info->kind == FileKind::folder;
}

bool is_within(const Path& path, const Path& folder) {
  return std::mismatch(folder.begin(), folder.end(), path.begin(), path.end()).first ==
         folder.end();
}

Ownership nearest_ownership(FileSystem& files, const Path& path) {
  for (Path place = path; !place.empty(); place = place.parent_path()) {
    if (const auto info = files.info(place)) return info->ownership;
  }
  throw Error::from_errno(ENOENT, "stat", path);
}

void sync_if_permitted(FileSystem& files, const Path& folder) {
  try {
    if (!folder.empty()) files.sync_folder(folder);
  } catch (const Error& error) {
    if (error.context().system != std::errc::permission_denied) throw;
  }
}

void require_absent(FileSystem& files, const Path& file) {
  if (!files.info(file)) return;
  // It may be the file of a run that stopped before its last sync.
  sync_if_permitted(files, files.resolve(file).parent_path());
  throw Error(ErrorKind::refused, "already exists", {.file = file, .advice = "choose a new name"});
}

void create_folders(FileSystem& files, const Path& folder, Ownership ownership) {
  // An interrupted run may have made it, and not synced.
  if (is_folder(files, folder)) return sync_if_permitted(files, folder.parent_path());
  create_folders(files, folder.parent_path(), ownership);
  files.create_folder(folder, ownership);
  files.sync_folder(folder.parent_path());
}

void remove_tree(FileSystem& files, const Path& path) {
  const auto info = files.info(path);
  if (!info) return;
  if (info->kind == FileKind::folder && !info->is_symlink) {
    for (const std::string& name : files.list(path)) remove_tree(files, path / name);
  }
  files.remove(path);
}

std::unique_ptr<FolderLock> lock_folder(FileSystem& files, const Path& folder) {
  auto lock = files.try_lock(folder);
  if (!lock) {
    throw Error(ErrorKind::refused, "is in use: another aofctl or aofd holds its lock",
                {.file = folder, .advice = "wait for it to finish, or stop it"});
  }
  return lock;
}

Progress part_of(const Progress& progress, ByteCount before, ByteCount total) {
  if (!progress) return {};
  return [&progress, before, total](ByteCount done, ByteCount /*piece*/) {
    progress(std::min(before + done, total), total);
  };
}

}  // namespace aofkit
