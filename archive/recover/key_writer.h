#pragma once

#include <aofkit/archive/recover/saved_values.h>

namespace aofkit {

/// How many keys, and the names of the first few.
struct KeyCount {
  std::uint64_t count = 0;
  std::vector<std::string> examples;

  void add(Db db, std::string_view name, std::string_view remark = {});
  /// Such as "a, b (db3) and 7 more".
  [[nodiscard]] std::string names() const;
};

struct Written {
  KeyCount added;
  KeyCount replaced;
  KeyCount too_late;  ///< They expired while the others were put back.
  KeyCount failed;
};

/// Puts back those of the keys, which are in one database, that are missing or have been saved.
void write_keys(LiveServer& server, std::span<const KeyCopy> keys, SavedValues& saved,
                Written& written);

}  // namespace aofkit
