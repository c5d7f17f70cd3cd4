#pragma once

#include <aofkit/aofdir/codec/rdb.h>
#include <aofkit/aofdir/io/buffered_writer.h>
#include <aofkit/aofdir/view.h>
#include <aofkit/archive/restore/staged_directory.h>

namespace aofkit {

struct SnapshotForm {
  Location names;  ///< Only its files' own names count.
  Layout layout = Layout::multi_part;
  Ownership ownership;    ///< Of a file.
  bool adds_aof = false;  ///< Beside a lone snapshot.
};

/// A server's `dir` whose data is one RDB that is being written.
class StagedSnapshot {
 public:
  StagedSnapshot(FileSystem& files, const Path& destination, SnapshotForm form);

  /// Write either with `append`, or to the file.
  void append(std::string_view bytes);
  [[nodiscard]] File& file() const { return *file_; }

  /// Once the RDB is verified and durable. Returns what it holds.
  RdbSummary publish(const Progress& progress);

 private:
  FileSystem& files_;
  SnapshotForm form_;
  StagedDirectory staged_;
  std::string content_;
  std::unique_ptr<File> file_;
  Offset end_;
  Offset written_back_;
};

/// The same for the RDB that `produce` writes.
RdbSummary publish_snapshot(FileSystem& files, const Path& destination, const SnapshotForm& form,
                            const std::function<void(const Sink&)>& produce,
                            const Progress& progress);

/// Beside the lone snapshot at `staged`, makes an AOF directory of the same data. Returns its name.
std::string add_aof_beside(FileSystem& files, const Path& staged, const Location& names,
                           Ownership ownership);

}  // namespace aofkit
