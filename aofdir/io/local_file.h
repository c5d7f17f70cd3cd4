#pragma once

#include <sys/stat.h>

#include <aofkit/aofdir/io/descriptor.h>
#include <aofkit/aofdir/io/file_system.h>

namespace aofkit {

FileInfo info_from_stat(const struct stat& status);

std::unique_ptr<File> make_local_file(Descriptor descriptor, Path path);

}  // namespace aofkit
