#pragma once

#include <aofkit/aofdir/io/clock.h>
#include <aofkit/aofdir/owned_directory.h>

namespace aofkit {

class IncrWriter;

/// As `appendfsync`.
enum class FsyncPolicy {
  always,    ///< An append is durable when it returns.
  everysec,  ///< Another thread syncs once a second. Its failure surfaces at the next append.
  no,        ///< Only `sync` and the start of a rewrite sync.
};

struct AppendOptions {
  FsyncPolicy fsync = FsyncPolicy::everysec;
  bool timestamps = false;  ///< As `aof-timestamp-enabled`.
  const Clock* clock = &wall_clock();
};

/// A command to append.
struct Write {
  Db db;
  std::vector<std::string_view> words;
};

/// Appends to the last incr of a directory, which must outlive it. Not thread-safe.
///
/// An append that throws, as on a full disk, leaves the file at the last whole command or
/// transaction, and may be tried again. After a failed sync every call throws: open the directory
/// anew.
class Appender {
 public:
  /// Throws if the last part does not end on a safe boundary.
  explicit Appender(OwnedDirectory& directory, AppendOptions options = {});
  Appender(const Appender&) = delete;
  Appender& operator=(const Appender&) = delete;
  ~Appender();

  /// Writes `SELECT` and `#TS` as needed, and records a relative expiry as an absolute one.
  /// `SELECT`, `MULTI` and `EXEC` themselves are refused.
  void append(const Write& write);
  /// All of them or none, between `MULTI` and `EXEC`.
  void append_transaction(std::span<const Write> writes);

  /// Makes all that was appended durable.
  void sync();

  /// Seals the last incr and switches to a new one, which it returns. `amend` may change the
  /// manifest that lists it. On an Error, appends go on in the old incr unless the directory is in
  /// doubt.
  Entry start_next_incr(const std::function<void(Manifest&)>& amend = {},
                        std::string_view first_bytes = {});

 private:
  friend class ArchiveWriter;  // It copies commands that are already encoded.

  IncrWriter& writer();
  void encode(const Write& write);
  void append_encoded(const std::function<void()>& encode_all);

  OwnedDirectory& directory_;
  AppendOptions options_;
  std::unique_ptr<IncrWriter> writer_;
  std::string encoded_;
  std::optional<Db> db_;
  std::optional<UnixTime> stamp_;
};

}  // namespace aofkit
