#pragma once

#include <aofkit/archive/store/backend/object_store.h>

namespace aofkit {

/// How two daemons that ship to one store learn of each other, with no listing. Each puts its name
/// in the next numbered object when it starts, and again whenever another has done so.
class Turns {
 public:
  Turns(ObjectStore& store, std::uint64_t last_listed);

  enum class News { none, rival, store_emptied };
  News look();

 private:
  void take_next();

  ObjectStore& store_;
  std::string name_;
  std::uint64_t turn_;
  unsigned looks_ = 0;
};

}  // namespace aofkit
