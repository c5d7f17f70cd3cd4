#pragma once

// What an archive remembers of its store, so that an empty or another one at that URL is noticed.

#include <aofkit/aofdir/io/file_system.h>

namespace aofkit {

struct StoreRecord {
  std::string url;
  std::uint64_t turn = 0;
  std::string name;  ///< What that turn holds.

  /// However the URL is spelt.
  [[nodiscard]] bool is_of(const std::string& store_url) const;
  bool operator==(const StoreRecord&) const = default;
};

/// From the archive's `dir`, one for each store. None if there is no file that makes sense.
std::vector<StoreRecord> read_store_records(FileSystem& files, const Path& dir);

/// Replaces them all but that of `other_url`, durably. The caller must be the archive's writer.
void write_store_record(FileSystem& files, const Path& dir, const StoreRecord& record,
                        const std::string& other_url = {});

}  // namespace aofkit
