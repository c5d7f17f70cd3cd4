#include <aofkit/aofdir/codec/record_reader.h>
#include <aofkit/aofdir/scan/committed_scan.h>
#include <aofkit/aofdir/scan/marks.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

std::optional<std::string_view> text_after(const Record& record, std::string_view prefix) {
  if (record.kind != RecordKind::annotation || !record.name.starts_with(prefix)) {
    return std::nullopt;
  }
  return record.name.substr(prefix.size());
}

std::string_view take_field(std::string_view& text) {
  const std::string_view field = text.substr(0, text.find(' '));
  text.remove_prefix(std::min(field.size() + 1, text.size()));
  return field;
}

std::optional<Instant> parse_instant(std::string_view text) {
  const auto milliseconds = parse_number<std::int64_t>(text).value_or(0);
  return milliseconds > 0 && milliseconds < std::int64_t{1} << 50U
             ? std::optional{Instant{Duration{milliseconds}}}
             : std::nullopt;
}

bool holds_a_mark(const File& file, Span span) {
  bool found = false;
  std::string bytes;
  read_in_pieces(file, span, [&](std::string_view piece) {
    bytes += piece;
    found = found || contains(bytes, kMarkOpener);
    bytes.erase(0, bytes.size() - std::min(bytes.size(), kMarkOpener.size()));
  });
  return found;
}

/// Sums a file as far as it is asked to.
class RunningCrc {
 public:
  RunningCrc(const File& file, Span span, Crc64 before)
      : window_(file, span), at_(span.begin), crc_(before) {}

  Crc64 up_to(Offset end) {
    for (std::string_view bytes;
         at_ < end && !(bytes = window_.from(at_).substr(0, end - at_)).empty();
         at_ += bytes.size()) {
      crc_.add(bytes);
    }
    return crc_;
  }

 private:
  ReadWindow window_;
  Offset at_;
  Crc64 crc_;
};

}  // namespace

std::string encode_mark(const Mark& mark) {
  return fmt::format("{}{} {} {} {}\r\n", kMarkOpener, mark.at, mark.crc.text(),
                     mark.through.value_or(Instant{}).time_since_epoch().count(), mark.position);
}

std::optional<Mark> parse_mark(const Record& record) {
  auto text = text_after(record, kMarkOpener.substr(1));
  if (!text || parse_number<ByteCount>(take_field(*text)) != record.begin.value()) {
    return std::nullopt;
  }
  const Crc64 crc = Crc64::from_text(take_field(*text)).value_or(Crc64{});
  const auto through = parse_instant(take_field(*text));
  return Mark{record.begin, crc, through, std::string{*text}};
}

std::string encode_idle(Instant through) {
  return fmt::format("#AK:idle {}\r\n", through.time_since_epoch().count());
}

std::optional<Instant> parse_idle(const Record& record) {
  const auto text = text_after(record, "AK:idle ");
  return text ? parse_instant(*text) : std::nullopt;
}

MarkScan scan_marks(const File& file, Offset end, const Progress& progress, MarkScan earlier) {
  MarkScan scan = std::move(earlier);
  const Span rest{scan.end, std::max(scan.end, end)};
  RecordReader reader{file, rest};
  RunningCrc running{file, rest, scan.crc};
  std::optional<UnixTime> stamp = scan.last_stamp;
  std::optional<UnixTime> highest = scan.highest_stamp;
  bool has_commands = scan.has_commands;
  while (const Record* const record = reader.next()) {
    has_commands = has_commands || record->is_command();
    if (record->kind == RecordKind::stamp) highest = std::max(highest, stamp = record->time);
    if (auto mark = parse_mark(*record)) {
      scan.found_wrong_crc = mark->crc != running.up_to(record->begin);
      if (scan.found_wrong_crc) break;
      scan = {std::move(mark), record->end, running.up_to(record->end), stamp, has_commands,
              false,           highest};
      if (progress) progress(record->end.value(), end.value());
    } else if (const auto idle = parse_idle(*record);
               idle && scan.last && record->begin == scan.end) {
      scan.last->through = idle;
      scan.end = record->end;
      scan.crc = running.up_to(record->end);
    }
    has_commands = reader.skip_plain(end).commands > 0 || has_commands;
  }
  return scan;
}

bool is_damaged_after(const MarkScan& marks, const File& file, Offset end) {
  return marks.found_wrong_crc ||
         (scan_committed(file, {.end = marks.end}, end).stop != ScanStop::clean &&
          holds_a_mark(file, {marks.end, end}));
}

bool has_foreign_writes_after(const MarkScan& marks, const File& file) {
  // A server writes a command or a stamp where aofd writes an annotation of its own.
  const std::string next_bytes = read_bytes(file, marks.end, 4);
  return next_bytes.starts_with('*') || next_bytes == "#TS:";
}

}  // namespace aofkit
