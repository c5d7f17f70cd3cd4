#pragma once

#include <fstream>

#include <aofkit/aofdir/io/buffered_writer.h>
#include <aofkit/aofdir/scratch/private_folder.h>

namespace aofkit::cli {

/// Puts several runs of lines, each of them in order, into one order. They wait under TMPDIR.
class LineMerger {
 public:
  /// Lines are ordered by their first `key_size` bytes.
  explicit LineMerger(std::size_t key_size) : key_size_(key_size) {}

  /// What takes the next run, until this is called again.
  Sink next_run();
  void merge_into(const Sink& sink);

 private:
  [[nodiscard]] Path path_of(std::size_t run) const { return folder_.path() / std::to_string(run); }
  void close_run();

  std::size_t key_size_;
  PrivateFolder folder_;
  std::size_t runs_ = 0;
  std::ofstream out_;
};

}  // namespace aofkit::cli
