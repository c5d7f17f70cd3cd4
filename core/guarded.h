#pragma once

#include <mutex>

namespace aofkit {

/// A value that one thread changes and others take copies of.
template <class Value>
class Guarded {
 public:
  [[nodiscard]] Value get() const {
    const std::scoped_lock lock{mutex_};
    return value_;
  }

  template <class Change>
  void update(Change change) {
    const std::scoped_lock lock{mutex_};
    change(value_);
  }

 private:
  mutable std::mutex mutex_;
  Value value_{};
};

}  // namespace aofkit
