#pragma once

#include <aofkit/aofdir/codec/value_input.h>
#include <aofkit/aofdir/view.h>

namespace aofkit {

/// A key in an RDB.
struct StoredKey {
  Db db;
  std::string name;
  RdbItem item;
  RdbItems* items = nullptr;

  /// This reads the value into memory.
  [[nodiscard]] StoredValue value() const { return split_key(*items, item).second; }
  /// This reads only a small one. Both last until the next value is taken from the same file.
  [[nodiscard]] ValueSource source() const;
  /// Without its bytes.
  [[nodiscard]] StoredValue form() const { return {item.id, *items->summary().version}; }
};

using OnStoredKey = std::function<void(const StoredKey&)>;
using OnFunctionLibrary = std::function<void(std::string_view code)>;

/// The keys of the RDB that starts a part.
class SnapshotReader {
 public:
  SnapshotReader(Part part, Progress progress);

  /// Hands over each key, and then verifies the checksum. Until the next call, a copy of a key can
  /// still read its value. Throws a `damaged` Error at anything that it cannot read.
  void for_each(const OnStoredKey& visit, const OnFunctionLibrary& on_function_library = {});

 private:
  Part part_;
  Progress progress_;
  std::shared_ptr<const File> file_;
  std::unique_ptr<RdbItems> items_;
};

inline void for_each_key(const Part& part, const OnStoredKey& visit, const Progress& progress = {},
                         const OnFunctionLibrary& on_function_library = {}) {
  SnapshotReader{part, progress}.for_each(visit, on_function_library);
}

[[noreturn]] void throw_undecodable(Db db, std::string_view name, const RdbFault& fault);

/// Runs `work`, which decodes the value of that key, and throws a `damaged` Error if it cannot.
template <class Work>
auto decoding(Db db, std::string_view name, const Work& work) {
  try {
    return work();
  } catch (const RdbFault& fault) {
    throw_undecodable(db, name, fault);
  }
}

}  // namespace aofkit
