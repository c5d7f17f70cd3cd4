#include <aofkit/aofdir/codec/rdb.h>
#include <aofkit/aofdir/codec/record_reader.h>
#include <aofkit/aofdir/scan/marks.h>
#include <aofkit/archive/timeline/file_times.h>

namespace aofkit {
namespace {

constexpr ByteCount kFirstLookBack = 64 * kKiB;
constexpr int kMostFalseStarts = 1000;
constexpr int kConvincingRecords = 2;

std::optional<UnixTime> time_in(const Record& record, bool with_marks) {
  if (record.kind == RecordKind::stamp) return record.time;
  if (!with_marks) return std::nullopt;
  const auto mark = parse_mark(record);
  const auto through = mark ? mark->through : parse_idle(record);
  return through ? std::optional{second_of(*through)} : std::nullopt;
}

/// A value can spell an annotation too, but records then do not go on from it for long.
std::optional<UnixTime> latest_time_from(const Part& part, const File& file, Offset from,
                                         bool with_marks) {
  ReadWindow window{file, {from, part.end()}, kFirstLookBack};
  RecordReader reader{file, {from, part.end()}, kFirstLookBack};
  std::optional<UnixTime> latest;
  for (int false_starts = 0; false_starts < kMostFalseStarts;) {
    const std::string_view bytes = window.from(from);
    if (bytes.empty()) break;
    const std::size_t hit = bytes.find('#');
    from += std::min(hit, bytes.size());
    if (hit == std::string_view::npos) continue;
    if (const std::string_view start = bytes.substr(hit, 4);
        !std::string_view{"#TS:"}.starts_with(start) &&
        !std::string_view{"#AK:"}.starts_with(start)) {
      from += 1;
      continue;
    }
    reader.seek(from);
    from += 1;
    std::optional<UnixTime> found;
    int records = 0;
    for (const Record* record = nullptr; (record = reader.next()) != nullptr;
         records = std::min(records + 1, kConvincingRecords)) {
      found = std::max(found, time_in(*record, with_marks));
      from = std::max(record->end, reader.skip_plain(part.end()).end);
    }
    const PartialRecord* const rest = reader.leftover();
    const bool ends_as_a_value_does = rest != nullptr && rest->sound_end == rest->begin &&
                                      !rest->fault.empty() && records < kConvincingRecords &&
                                      read_bytes(file, rest->begin, 1) != std::string(1, '\0');
    if (!ends_as_a_value_does) latest = std::max(latest, found);
    ++false_starts;
  }
  return latest;
}

}  // namespace

Opening opening_of(const Part& part) {
  Opening opening;
  if (part.format == PartFormat::rdb) return opening;
  const auto file = part.open();
  RecordReader reader{*file, {Offset{0}, part.end()}, 4 * kKiB};
  while (const Record* const record = reader.next()) {
    if (record->kind == RecordKind::stamp && !opening.stamp) opening.stamp = record->time;
    opening.has_commands = record->is_command();
    if (opening.has_commands) break;
  }
  return opening;
}

std::optional<UnixTime> creation_time(const Part& base) {
  return base.format == PartFormat::rdb ? rdb_creation_time(*base.open()) : opening_of(base).stamp;
}

std::optional<UnixTime> first_stamp(const Part& part, ByteCount reach) {
  const auto file = part.open();
  const Offset end{std::min(reach, part.size())};
  RecordReader reader{*file, {Offset{0}, end}, kFirstLookBack};
  while (const Record* const record = reader.next()) {
    if (record->kind == RecordKind::stamp) return record->time;
    reader.skip_plain(end);
  }
  return std::nullopt;
}

std::optional<UnixTime> closing_time(const Part& part, bool with_marks, ByteCount reach) {
  const auto file = part.open();
  for (ByteCount look_back = kFirstLookBack;; look_back *= 8) {
    const Offset from = part.end() - std::min(look_back, part.size());
    const auto time = latest_time_from(part, *file, from, with_marks);
    if (time || from == Offset{0} || look_back * 8 > reach) return time;
  }
}

}  // namespace aofkit
