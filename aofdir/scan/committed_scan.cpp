#include <aofkit/aofdir/codec/record_reader.h>
#include <aofkit/aofdir/scan/committed_scan.h>

namespace aofkit {

CommittedScan scan_committed(const File& file, const Tally& start, Offset end,
                             const ScanOptions& options) {
  constexpr ByteCount kProgressStep = 4 * kMiB;
  const Offset until = options.until.value_or(end);
  RecordReader reader{file, {start.end, std::max(start.end, end)}};
  CommittedScan scan{.committed = start, .seen = start};
  const auto watch = options.make_watch ? options.make_watch() : nullptr;
  bool in_transaction = false;
  Offset next_report = start.end;

  const auto stop_with = [&](ScanStop stop) {
    if (!in_transaction) scan.committed = scan.seen;
    scan.stop = stop;
    return scan;
  };

  for (;;) {
    scan.seen.add(reader.skip_plain(in_transaction ? end : until, watch.get()));
    if (!in_transaction && scan.seen.end >= until) return stop_with(ScanStop::clean);
    if (options.progress && scan.seen.end >= next_report) {
      options.progress(scan.seen.end.value(), end.value());
      next_report = scan.seen.end + kProgressStep;
    }

    const Record* const record = reader.next();
    if (record == nullptr) {
      if (const PartialRecord* const partial = reader.leftover()) scan.partial = *partial;
      if (!scan.partial) return stop_with(in_transaction ? ScanStop::ran_out : ScanStop::clean);
      return stop_with(scan.partial->fault.empty() ? ScanStop::ran_out : ScanStop::malformed);
    }
    if (record->kind == RecordKind::multi || record->kind == RecordKind::exec) {
      const bool opens = record->kind == RecordKind::multi;
      if (opens == in_transaction) {
        scan.stop_end = record->end;
        return stop_with(opens ? ScanStop::second_multi : ScanStop::stray_exec);
      }
      if (opens) scan.committed = scan.seen;
      in_transaction = opens;
    } else if (record->kind == RecordKind::stamp && options.latest_stamp &&
               record->time > *options.latest_stamp) {
      return stop_with(ScanStop::clean);
    }
    if (watch && record->kind == RecordKind::command) watch->see(*record);
    scan.seen.add(*record);
  }
}

}  // namespace aofkit
