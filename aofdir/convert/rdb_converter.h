#pragma once

#include <aofkit/aofdir/convert/conversion.h>
#include <aofkit/aofdir/io/buffered_writer.h>
#include <aofkit/aofdir/view.h>

namespace aofkit {

struct ConvertedRdb {
  Offset end;  ///< Of what was read: where commands may follow or, after a salvage, the damage.
  std::uint64_t keys = 0;
  RdbVersion version;
  bool is_changed = false;
  bool reached_its_end = false;
  std::uint64_t expired_keys = 0;  ///< Left out, as the conversion's deadlines ask.
};

/// The oldest server that can have written it.
ServerVersion writer_of(const RdbSummary& rdb);

/// Writes the RDB that starts `part` as `conversion` asks, key by key: it copies what the target
/// shares, and re-encodes the rest. It needs the memory of the largest value.
///
/// Damage is an Error. With `salvages` it ends the output instead, which then has no checksum.
ConvertedRdb convert_rdb(const Part& part, const Conversion& conversion, bool salvages,
                         const Sink& sink, Losses& losses, const Progress& progress = {});

}  // namespace aofkit
