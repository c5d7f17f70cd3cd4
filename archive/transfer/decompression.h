#pragma once

#include <aofkit/aofdir/io/file_system.h>

namespace aofkit {

/// Gives the next bytes of some input, which last until the next call. Empty at its end.
using ByteStream = std::function<std::string_view()>;

/// Of a file or a pipe; `-` is standard input.
ByteStream bytes_of_file(const Path& path, const Progress& progress);

/// The first `size` bytes, or all if there are fewer. `stream` still gives them afterwards.
std::string peek(ByteStream& stream, std::size_t size);

bool starts_compressed(std::string_view first_bytes);

/// What a stream of gzip or zstd holds, or else the stream itself. It throws a `damaged` Error
/// about `name` at the latest where it would end.
ByteStream decompressed(ByteStream stream, const Path& name);

}  // namespace aofkit
