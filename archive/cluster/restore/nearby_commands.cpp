#include <algorithm>
#include <map>

#include <aofkit/aofdir/codec/record_reader.h>
#include <aofkit/aofdir/io/remote_file.h>
#include <aofkit/aofdir/read/search.h>
#include <aofkit/aofdir/scan/checksums.h>
#include <aofkit/aofdir/scan/committed_scan.h>
#include <aofkit/aofdir/scan/marks.h>
#include <aofkit/archive/cluster/restore/nearby_commands.h>
#include <aofkit/archive/restore/chosen_command.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

struct UnbrokenStream {
  std::optional<UnixTime> from;
  PartList incrs;
};

/// The incrs of the point's generation, and of those that no break parts from it.
UnbrokenStream stream_around(const View& view, const RestorePoint& point) {
  UnbrokenStream stream;
  bool has_point = false;
  for (const PartList& parts : generations_of(view)) {
    if (parts.empty()) continue;
    if (follows_a_break(parts.front().entry)) {
      if (has_point) break;
      stream = {};
    }
    if (!stream.from) stream.from = keys_of(parts.front().entry).from;
    has_point = has_point || parts.front().entry.file == point.parts.front().entry.file;
    stream.incrs.insert(stream.incrs.end(), parts.begin() + 1, parts.end());
  }
  return stream;
}

using StreamOffsets = std::map<Offset, StreamOffset>;

/// By where each mark is.
StreamOffsets marks_in(const File& file, Span span) {
  StreamOffsets offsets;
  RecordReader reader{file, span};
  while (const Record* const record = reader.next()) {
    const auto mark = parse_mark(*record);
    const auto position = mark ? ReplicationPosition::parse(mark->position) : std::nullopt;
    if (position) offsets[mark->at] = position->offset;
  }
  return offsets;
}

std::optional<StreamOffset> stream_offset_of(Offset at, const StreamOffsets& marks) {
  const auto mark = marks.lower_bound(at);
  if (mark == marks.end()) return std::nullopt;
  return mark->second - std::min(mark->first - at, mark->second.value());
}

}  // namespace

bool for_commands_near(const View& view, const RestorePoint& point, TimeRange stamps,
                       const std::vector<std::string>& names, const OnNearbyCommand& visit,
                       const Progress& progress) {
  const Part& last = point.parts.back();
  const std::pair cut{last.entry.seq, point.cut.value_or(last.end())};
  const CommandFilter filter{names};
  const UnbrokenStream stream = stream_around(view, point);
  for (const Part& part : stream.incrs) {
    const auto sealed_at = keys_of(part.entry).to;
    if (sealed_at && *sealed_at < stamps.from) continue;
    require_present(view, {&part, 1});
    const auto file = part.open();
    const RemoteFile* const remote = as_remote(*file);
    const Offset limit = remote != nullptr ? remote->span_around(stamps.to).end : part.end();
    if (remote != nullptr) remote->expect_reads_until(limit);
    const Tally before = scan_committed(*file, {}, limit,
                                        {.latest_stamp = stamps.from - std::chrono::seconds{1},
                                         .progress = progress})
                             .committed;
    const Offset end =
        scan_committed(*file, before, limit, {.latest_stamp = stamps.to, .progress = progress})
            .committed.end;
    if (const auto fault = checksum_fault(part, *file); fault && fault->from < end) {
      throw_checksum_fault(*fault, part, view.location);
    }
    ReplayCursor cursor{before.end, before.db.value_or(Db{0}), before.last_stamp};
    const StreamOffsets marks =
        names.empty() ? marks_in(*file, {before.end, end}) : StreamOffsets{};
    const OnCommand on_command = [&](const Command& command) {
      visit(command, {std::pair{part.entry.seq, command.span.begin} < cut,
                      stream_offset_of(command.span.end, marks)});
    };
    if (names.empty()) {
      replay(part, *file, cursor, end, on_command, progress);
    } else {
      search(part, *file, cursor, end, {&filter}, on_command, progress);
    }
    if (part.entry.seq >= cut.first && sealed_at > stamps.to) break;
  }
  return stream.from <= stamps.from;
}

}  // namespace aofkit
