#pragma once

#include <aofkit/aofdir/io/file_system.h>

namespace aofkit {

/// Sorts any number of records by their keys, in a fixed amount of memory beside the largest. What
/// does not fit waits in a file under TMPDIR. Records with the same key keep their order.
class RecordSorter {
 public:
  using Visit = std::function<void(std::string_view key, std::string_view value)>;

  explicit RecordSorter(ByteCount memory = 16 * kMiB) : memory_(memory) {}

  void add(std::string_view key, std::string_view value);
  /// It may be called again.
  void for_each(const Visit& visit, const Progress& progress = {});

 private:
  void sort_held();
  void write_run();

  ByteCount memory_;
  std::string held_;                 // Each record is two sizes, its key and its value.
  std::vector<std::size_t> starts_;  // Of those.
  std::unique_ptr<File> file_;
  std::vector<Span> runs_;
};

/// Eight bytes that sort as the number does.
std::string sortable(std::uint64_t number);
/// From the first eight bytes.
std::uint64_t from_sortable(std::string_view bytes);

}  // namespace aofkit
