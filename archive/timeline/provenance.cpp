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
    try_quietly([&] { provenance.server = rdb_writer(*base.open()); });
  }
  return provenance;
}

BaseMaker maker_of(const PartList& generation) {
  const ArchiveKeys keys = keys_of(generation.front().entry);
  if (keys.maker) return *keys.maker;
  // The first release did not say, but what led to a base often shows it.
  const ArchiveKeys of_incr = generation.size() > 1 ? keys_of(generation[1].entry) : ArchiveKeys{};
  if (of_incr.attempt) return BaseMaker::scratch_server;
  const bool is_fresh_from_source = keys.break_reason && keys.break_reason <= BreakReason::damaged;
  return of_incr.source_incr || is_fresh_from_source ? BaseMaker::server : BaseMaker::unknown;
}

std::optional<Instant> time_taken(const Part& base) {
  const auto taken = keys_of(base.entry).taken;
  return taken ? std::optional{Instant{*taken}} : std::nullopt;
}

}  // namespace aofkit
