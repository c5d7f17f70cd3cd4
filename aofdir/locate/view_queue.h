#pragma once

#include <deque>

#include <aofkit/aofdir/view.h>

namespace aofkit {

/// Notes each manifest of a live directory, in order, with its files pinned. A reader that is busy
/// polls it now and then, and so misses no incr that a rewrite removes meanwhile.
class ViewQueue {
 public:
  /// `first` is the view that the caller already has.
  ViewQueue(FileSystem& files, const View& first);

  /// Cheap when nothing has changed.
  void poll();

  /// The oldest view that has not been taken yet.
  std::optional<View> take();
  [[nodiscard]] bool has_news() const { return !pending_.empty(); }

 private:
  struct Stamp {
    FileId id;
    Instant modified;
    ByteCount size = 0;

    bool operator==(const Stamp&) const = default;
  };

  void remember(const View& view);
  [[nodiscard]] bool has_changed() const;

  FileSystem* files_;
  Location location_;
  std::optional<Stamp> manifest_;
  std::optional<Part> last_part_;
  std::deque<View> pending_;
};

/// The index in `parts` of the very file that `part` is.
std::optional<std::size_t> index_of_file(const std::vector<Part>& parts, const Part& part);

}  // namespace aofkit
