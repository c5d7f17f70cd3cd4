#pragma once

#include <map>
#include <string>

#include <aofkit/core/units.h>

namespace aofkit {

/// The scripts that a stream has carried, by the SHA-1 that `EVALSHA` names them with.
class ScriptCache {
 public:
  /// Past 16 MiB it starts again empty.
  void add(std::string_view body);
  /// Null if it is not known.
  [[nodiscard]] const std::string* find(std::string_view sha) const;

 private:
  std::map<std::string, std::string> bodies_;
  ByteCount size_ = 0;
};

}  // namespace aofkit
