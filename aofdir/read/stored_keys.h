#pragma once

#include <aofkit/aofdir/codec/stored_value.h>
#include <aofkit/aofdir/view.h>

namespace aofkit {

/// A key in an RDB. It lasts only for the call that hands it over.
struct StoredKey {
  Db db;
  std::string name;
  RdbItem item;
  RdbItems* items = nullptr;

  /// This reads the value into memory.
  [[nodiscard]] StoredValue value() const { return split_key(*items, item).second; }
};

/// Hands over each key of the RDB that starts `part`, and then verifies its checksum. Throws a
/// `damaged` Error at anything that it cannot read.
void for_each_key(const Part& part, const std::function<void(const StoredKey&)>& visit,
                  const Progress& progress = {},
                  const std::function<void(std::string_view code)>& on_function_library = {});

}  // namespace aofkit
