#pragma once

#include <aofkit/archive/store/backend/object_store.h>

namespace aofkit {

/// How two daemons that ship to one store learn of each other, with no listing. Each puts its name
/// in the next numbered object when it starts, and again whenever another has done so.
class WriterBeacon {
 public:
  WriterBeacon(ObjectStore& store, std::optional<std::uint64_t> last_listed);

  enum class News { none, rival, store_emptied };
  News poll();
  [[nodiscard]] std::uint64_t number() const { return turn_; }
  [[nodiscard]] const std::string& name() const { return name_; }

 private:
  void take_next();

  ObjectStore& store_;
  std::string name_;
  std::uint64_t turn_;
  unsigned looks_ = 0;
};

/// For a writer that takes no turn: puts the object by which a reader knows a whole listing.
void put_turn_zero(ObjectStore& store);

}  // namespace aofkit
