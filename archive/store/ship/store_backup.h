#pragma once

#include <aofkit/archive/store/read/store_reader.h>
#include <aofkit/archive/store/ship/store_writer.h>
#include <aofkit/core/plan.h>

namespace aofkit {

struct StoreBackup {
  Plan plan;
  Shipped shipped;
  std::size_t generations = 0;
};

struct StoreBackupOptions {
  StoreWriterOptions store_writer;
  std::string source;  ///< What to record as the data's origin, if not the directory.
  Progress progress;
};

/// Ships once: all of an archive that the store lacks, or a whole copy of any other directory's
/// newest state. The source may be live. Damage is thrown once all that is sound has been shipped.
/// It ends by reading the store back, and throws if a reader would not find what was shipped.
StoreBackup backup_to_store(FileSystem& files, const Location& source, ObjectStore& store,
                            const StoreBackupOptions& options);

/// The same from another store, within its `read`. Each whole generation keeps its pieces and its
/// place in the history, under the keys of `options`.
StoreBackup backup_to_store(StoreReader& source, ObjectStore& store,
                            const StoreBackupOptions& options);

}  // namespace aofkit
