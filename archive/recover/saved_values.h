#pragma once

#include <unordered_map>

#include <aofkit/aofdir/codec/rdb_output.h>
#include <aofkit/aofdir/io/staged_file.h>
#include <aofkit/archive/recover/live_server.h>

namespace aofkit {

/// The live values that are to be replaced, in an RDB of their own. A `recover` from that file
/// puts them back.
class SavedValues {
 public:
  SavedValues(FileSystem& files, Path path, RdbVersion format);

  void add(const KeyCopy& live);
  /// Makes them durable. Only then may any be replaced.
  void publish();

  /// The size of that key's payload, if it is saved.
  [[nodiscard]] std::optional<ByteCount> size_of(const KeyCopy& key) const;
  /// For the value that was in fact replaced: a client may have written since it was saved.
  void note_replaced(const KeyCopy& live);
  /// Puts any such values in the file, in place of the older ones.
  void settle();

  [[nodiscard]] bool empty() const { return saved_.empty(); }
  [[nodiscard]] const Path& path() const { return path_; }

 private:
  struct Saved {
    ByteCount size = 0;
    std::size_t hash = 0;
    bool is_outdated = false;
  };
  class Writer {
   public:
    Writer(FileSystem& files, const Path& path, RdbVersion format);
    void write(const KeyCopy& key);
    void write(Db db, std::string_view item);
    void publish(const Path& path, IfExists if_exists);

   private:
    StagedFile file_;
    RdbOutput out_;
    RdbVersion format_;
    std::optional<Db> db_;
  };

  FileSystem& files_;
  Path path_;
  RdbVersion format_;
  std::unordered_map<std::string, Saved> saved_;
  std::optional<Writer> writer_;
};

}  // namespace aofkit
