#pragma once

#include <aofkit/aofdir/codec/rdb.h>
#include <aofkit/aofdir/io/buffered_writer.h>

namespace aofkit {

/// A number as an RDB spells it.
std::string rdb_length(std::uint64_t value);

/// An auxiliary field, with its opcode. A server passes over one that it does not know.
std::string rdb_field(std::string_view name, std::string_view value);

/// Writes an RDB's primitives in order, and sums the bytes as they pass.
class RdbOutput {
 public:
  enum class Frame { file, payload };

  /// A file starts with the header. A payload, as of `DUMP`, has the version at its end.
  RdbOutput(RdbVersion version, Sink sink, Frame frame = Frame::file,
            std::size_t buffer_size = kMiB);
  RdbOutput(const RdbOutput&) = delete;
  RdbOutput& operator=(const RdbOutput&) = delete;

  void raw(std::string_view bytes) { buffer_.write(bytes); }
  void byte(std::uint8_t value);
  void length(std::uint64_t value);
  void string(std::string_view text);
  void eight_bytes(std::uint64_t value);

  /// For output that is a piece of something else, and so gets no `finish`.
  void flush() { buffer_.flush(); }
  /// Without `vouches`, the checksum is the zero that says "not computed".
  void finish(bool vouches);

 private:
  std::uint64_t checksum_ = 0;
  RdbVersion version_;
  Frame frame_;
  BufferedWriter buffer_;
};

}  // namespace aofkit
