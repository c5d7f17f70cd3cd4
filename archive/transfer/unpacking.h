#pragma once

#include <aofkit/archive/transfer/decompression.h>

namespace aofkit {

/// A source may unpack to this much whatever its size, and beyond that to so many times its size.
inline constexpr ByteCount kUnpackedAllowance = 1024 * kMiB;
inline constexpr ByteCount kMostUnpackedRatio = 200;

/// Whether it is standard input, a pipe, or by its content gzip, zstd or tar.
bool is_packed(const Path& path);

/// Also in a form that cannot be unpacked here.
bool is_named_as_packed(std::string_view name);

/// By its name or by its `unpacked_head`.
bool is_tar(std::string_view name, std::string_view head);

/// The first bytes of a file, once it is decompressed. Empty if they cannot be had.
std::string unpacked_head(const Path& path);

/// Unpacks one source, and any packed files that it holds, within one limit.
class Unpacker {
 public:
  using Warn = std::function<void(const std::string&)>;

  /// What it writes gets `ownership`.
  Unpacker(Ownership ownership, Progress progress, Warn warn,
           ByteCount allowance = kUnpackedAllowance);

  /// Into `folder`, which is empty, and returns the file or the folder that it has made there.
  /// Nothing in that leads outside. Throws a `damaged` Error at damage, and a `refused` one at a
  /// limit or a path that would.
  Path unpack(const Path& packed, const Path& folder);
  /// The same for bytes that are called `name`. `time` is for a single file.
  Path unpack(ByteStream bytes, const Path& name, std::optional<Instant> time, const Path& folder);

 private:
  class Output;
  class TarReader;

  void count(ByteCount unpacked);
  Path unpack_file(const ByteStream& bytes, std::optional<Instant> time, const Path& folder);

  Ownership ownership_;
  Progress progress_;
  Warn warn_;
  ByteCount allowance_;
  Path name_;
  std::vector<Path> folders_;
  ByteCount packed_ = 0;  // Of the outermost files.
  ByteCount unpacked_ = 0;
};

}  // namespace aofkit
