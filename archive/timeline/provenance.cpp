#include <aofkit/aofdir/codec/rdb.h>
#include <aofkit/aofdir/codec/rdb_items.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/timeline/provenance.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>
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

std::optional<TimeRange> scan_times_of(const Part& base) {
  std::optional<TimeRange> times;
  if (!base.info || base.format != PartFormat::rdb) return times;
  try_quietly([&] {
    const std::string head = read_rdb_head(*base.open(), 256);
    for (RdbBytes fields{std::string_view{head}.substr(kRdbHeaderSize)};
         !times && fields.byte() == kAuxField;) {
      const std::string name = fields.string();
      const std::string value = fields.string();
      const auto from = parse_number<std::uint32_t>(value.substr(0, value.find('-')));
      const auto to = parse_number<std::uint32_t>(value.substr(value.find('-') + 1));
      if (name == kScanField && from && to) times = {unix_time(*from), unix_time(*to)};
    }
  });
  return times;
}

std::string warning_of_scan(TimeRange times) {
  return fmt::format(
      "this data is not of one moment: a scan read its keys one by one, from {}, so it may have a "
      "later write and lack an earlier one",
      format_range(times));
}

}  // namespace aofkit
