#pragma once

#include <aofkit/aofdir/io/file_system.h>

namespace aofkit {

/// A part that is fetched as it is read, and verified as it is fetched. Reading it twice, or in
/// several places at once, is costly; these calls let a reader avoid that.
class RemoteFile : public File {
 public:
  /// Its first bytes, if it starts with an RDB. Nothing is fetched.
  [[nodiscard]] virtual std::string rdb_header() const = 0;

  /// Between two safe boundaries: no stamp before it is later than `time`, and the first that is
  /// lies within it. Where the file has a hole, it ends before that.
  [[nodiscard]] virtual Span span_around(UnixTime time) const = 0;

  /// Nothing after `end` is fetched ahead. Throws if it is known that not all before it can be had.
  virtual void expect_reads_until(Offset end) const = 0;
};

inline const RemoteFile* as_remote(const File& file) {
  return dynamic_cast<const RemoteFile*>(&file);
}

}  // namespace aofkit
