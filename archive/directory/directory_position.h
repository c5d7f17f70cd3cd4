#pragma once

// A place in a live directory, as it is written in a mark.

#include <aofkit/aofdir/codec/crc64.h>

namespace aofkit {

/// Names can be used again, so the checksums are what says that a directory is still the same.
struct DirectoryPosition {
  Seq base_seq;
  Crc64 earlier;  ///< Of the base, then extended by the CRC text of each incr before this one.
  Seq incr_seq;
  bool is_first_incr = true;
  Offset offset;
  Crc64 crc;  ///< Of this incr up to `offset`.
  Db db;
  std::optional<UnixTime> server_stamp;

  [[nodiscard]] std::string text() const;
  static std::optional<DirectoryPosition> parse(std::string_view text);
};

}  // namespace aofkit
