#include <aofkit/aofdir/codec/rdb.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/timeline/provenance.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {

Provenance provenance_of(const PartList& generation) {
  const Part& base = generation.front();
  const ArchiveKeys keys = keys_of(base.entry);
  Provenance provenance{keys.source.value_or(""), keys.server.value_or("")};
  if (provenance.server.empty() && base.info && base.format == PartFormat::rdb) {
    attempt([&] { provenance.server = rdb_writer(*base.open()); });
  }
  return provenance;
}

}  // namespace aofkit
