#pragma once

#include <aofkit/aofdir/view.h>
#include <aofkit/archive/drill/drill_record.h>

namespace aofkit {

struct ChecksumReading {
  std::size_t generations = 0;  ///< These two of the sound ones.
  ByteCount bytes = 0;
  std::vector<DrillFault> faults;  ///< One for each damaged generation, without its shard.
};

/// Holds every part of an archive against its checksums, while aofd goes on writing it.
ChecksumReading read_checksums(FileSystem& files, const Location& archive,
                               const Progress& progress);

}  // namespace aofkit
