#pragma once

#include <aofkit/aofdir/io/remote_file.h>
#include <aofkit/archive/store/read/piece_cache.h>

namespace aofkit {

/// A part in a store, as a file to read. What it refers to must outlive it.
std::unique_ptr<File> open_stored_part(Path path, const FileInfo& info, const StoredPart& part,
                                       PieceCache& cache);

/// Bytes in memory, as a file to read.
std::unique_ptr<File> open_text(Path path, const FileInfo& info, std::string text);

[[noreturn]] void refuse_to_change_store(const Path& path);

}  // namespace aofkit
