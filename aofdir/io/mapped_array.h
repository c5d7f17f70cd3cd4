#pragma once

#include <span>
#include <type_traits>

#include <aofkit/aofdir/io/descriptor.h>
#include <aofkit/core/units.h>

namespace aofkit {

/// Bytes in a nameless file that is mapped. The kernel moves them to disk as it needs to, so they
/// may outgrow the memory.
class MappedBytes {
 public:
  /// The file is made in `folder`, once there is a byte to hold.
  explicit MappedBytes(Path folder) : folder_(std::move(folder)) {}
  MappedBytes(const MappedBytes&) = delete;
  MappedBytes& operator=(const MappedBytes&) = delete;
  ~MappedBytes();

  /// The new bytes are zero, and all may move. Throws if the disk has no room.
  void grow_to(ByteCount size);
  [[nodiscard]] void* data() const { return data_; }
  [[nodiscard]] ByteCount size() const { return size_; }

 private:
  Path folder_;
  Descriptor file_;
  void* data_ = nullptr;
  ByteCount size_ = 0;
};

template <class Element>
class MappedArray {
  static_assert(std::is_trivially_copyable_v<Element>);

 public:
  /// It starts with `count` elements whose bytes are zero.
  explicit MappedArray(Path folder, std::size_t count = 0)
      : bytes_(std::move(folder)), count_(count) {
    if (count > 0) bytes_.grow_to(count * sizeof(Element));
  }

  void push_back(const Element& element) {
    if ((count_ + 1) * sizeof(Element) > bytes_.size()) {
      bytes_.grow_to(bytes_.size() + bytes_.size() / 8 + 4096 * sizeof(Element));
    }
    ++count_;
    elements().back() = element;
  }

  /// They last until the next `push_back`.
  [[nodiscard]] std::span<Element> elements() const {
    return {static_cast<Element*>(bytes_.data()), count_};
  }

 private:
  MappedBytes bytes_;
  std::size_t count_;
};

}  // namespace aofkit
