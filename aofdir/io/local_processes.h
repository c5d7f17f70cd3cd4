#pragma once

// What the kernel will say about other processes' use of a file or folder.

#include <aofkit/aofdir/io/file_system.h>

namespace aofkit {

/// Asks for a lease, which sees across namespaces. Without one, /proc can still say yes.
Answer local_is_open(const Path& path, const FileInfo& file, Access access);

std::vector<Process> local_processes_in(const FileInfo& folder);

}  // namespace aofkit
