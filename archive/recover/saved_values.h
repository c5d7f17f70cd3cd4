#pragma once

#include <set>

#include <aofkit/aofdir/codec/rdb_output.h>
#include <aofkit/aofdir/io/staged_file.h>
#include <aofkit/archive/recover/live_server.h>

// What is kept of live keys before they are written.
namespace aofkit {

/// Writes live keys as an RDB.
class DumpWriter {
 public:
  DumpWriter(RdbVersion format, Sink sink) : out_(format, std::move(sink)), format_(format) {}

  /// Throws a `refused` Error at a payload that the format cannot hold.
  void write(const KeyCopy& key);
  /// A key as another RDB of the same format holds it.
  void write(Db db, std::string_view item);
  void write_library(std::string_view source);
  void finish() { out_.finish(true); }

 private:
  RdbOutput out_;
  RdbVersion format_;
  std::optional<Db> db_;
};

/// A name in `folder` that no earlier run has used, such as "aofkit-replaced-TIME-1.rdb".
Path path_to_save_to(FileSystem& files, const Path& folder, std::string_view word,
                     std::string_view extension, Instant now);

/// The live values that `recover` replaces, in an RDB of their own. A `recover` from that file puts
/// them back.
class SavedValues {
 public:
  SavedValues(FileSystem& files, Path path, RdbVersion format);

  /// One that has been added must be dropped before it is added again.
  void add(const KeyCopy& live);
  void add_library(std::string_view source) { writer().write_library(source); }
  /// For a published key that was not replaced after all.
  void drop(Db db, const std::string& name) { dropped_.emplace(db, name); }
  /// Makes all that durable. Only then may a key be replaced. With no key left, there is no file.
  void publish();

  [[nodiscard]] bool is_published() const { return is_published_; }
  [[nodiscard]] const Path& path() const { return path_; }

 private:
  DumpWriter& writer();

  FileSystem& files_;
  Path path_;
  RdbVersion format_;
  std::set<std::pair<Db, std::string>> dropped_;
  std::optional<StagedFile> staged_;
  std::optional<DumpWriter> writer_;
  bool is_published_ = false;
};

/// What `revert` replaces and what it puts there, as a small AOF: the first in one second, and the
/// second in the next. A `revert` of that second takes it back.
class UndoLog {
 public:
  UndoLog(FileSystem& files, Path path, UnixTime second);

  /// Returns what `cancel` takes.
  Span add_replaced(const KeyCopy& live);
  /// Keys that are written together.
  void add_written(std::span<const KeyCopy> keys);
  /// For a key that was not written after all.
  void cancel(Span replaced);
  /// Makes all that durable. Only then may a key be written.
  void publish();
  /// For when no key was written.
  void remove();

  [[nodiscard]] bool is_published() const { return is_published_; }
  [[nodiscard]] const Path& path() const { return path_; }
  [[nodiscard]] UnixTime second() const { return second_; }

 private:
  struct Half {
    Half();

    std::unique_ptr<File> file;
    Offset flushed;
    Offset end;
    BufferedWriter buffer;

    void write(std::string_view bytes);
  };

  FileSystem& files_;
  Path path_;
  UnixTime second_;
  Half replaced_;
  Half written_;
  bool is_published_ = false;
  bool has_news_ = false;
};

}  // namespace aofkit
