#pragma once

#include <aofkit/archive/writer/source.h>
#include <aofkit/archive/writer/source_doubts.h>

namespace aofkit {

/// Archives the AOF at a path, which may come and go. `find_source` is asked anew after any
/// failure. `doubts` must outlive it. Throws if the archive is in use, or is not an archive.
std::unique_ptr<ArchiveSource> make_directory_source(FileSystem& files,
                                                     std::function<Location()> find_source,
                                                     const ArchiveOptions& options,
                                                     SourceDoubts& doubts);

}  // namespace aofkit
