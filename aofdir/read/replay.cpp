#include <aofkit/aofdir/codec/record_reader.h>
#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/read/replay.h>
#include <aofkit/aofdir/read/search.h>
#include <aofkit/aofdir/scan/checksums.h>
#include <aofkit/core/text.h>

namespace aofkit {

Command command_of(const Part& part, const File& file, const Record& record, Db db,
                   std::optional<UnixTime> time) {
  return {&part,       &file,        {record.begin, record.end},
          db,          time,         record.words,
          record.name, record.bytes, record.argument};
}

std::string_view own_name_of(const Part* part, std::string_view logged_name) {
  if (part == nullptr || !part->renamed_commands) return logged_name;
  const auto found = part->renamed_commands->find(lower_case(logged_name.substr(0, kWordHeadSize)));
  return found == part->renamed_commands->end() ? logged_name : found->second;
}

const CommandFacts* facts_of(const Command& command) {
  return find_command(own_name_of(command.part, command.name), command.argument);
}

void throw_changed(const Part& part, Offset at) {
  throw Error(ErrorKind::failed, "the file changed while it was being read",
              {.file = part.path, .offset = at, .advice = "run the command again"});
}

void replay(const Part& part, const File& file, ReplayCursor& cursor, Offset end,
            const OnCommand& on_command, const Progress& progress) {
  RecordReader reader{file, {cursor.offset, std::max(cursor.offset, end)}};
  Offset next_report = cursor.offset;
  while (const Record* const record = reader.next()) {
    if (record->kind == RecordKind::select) cursor.db = record->db;
    if (record->kind == RecordKind::stamp) cursor.time = record->time;
    if (record->is_command() && on_command) {
      on_command(command_of(part, file, *record, cursor.db, cursor.time));
    }
    cursor.offset = record->end;
    if (progress && cursor.offset >= next_report) {
      progress(cursor.offset.value(), end.value());
      next_report = cursor.offset + kMiB;
    }
  }
  if (cursor.offset < end) throw_changed(part, cursor.offset);
}

void replay_ranges(std::span<const PartRange> ranges, const OnCommand& on_command,
                   const Progress& progress) {
  for (const PartRange& range : ranges) {
    const auto file = range.part.open();
    ReplayCursor cursor{range.commands_begin};
    for (const Span& omitted : range.omitted) {
      replay(range.part, *file, cursor, std::min(omitted.begin, range.end), on_command, progress);
      cursor.offset = omitted.end;
    }
    replay(range.part, *file, cursor, range.end, on_command, progress);
  }
}

std::string DatabaseCarrier::select_before(const Command& command) {
  const bool differs = std::exchange(db_, command.db) != command.db;
  return differs && !equals_ignoring_case(command.name, "select") ? encode_select(db_)
                                                                  : std::string{};
}

LoadResult replay_parts(const std::vector<Part>& parts, const Location& location,
                        const LoadOptions& options, ReplayCursor& last, const Search* wanted) {
  const ByteCount total = total_size(parts);
  LoadResult result;
  std::optional<UnixTime> base_time;
  ByteCount done = 0;
  for (std::size_t index = 0; index < parts.size(); ++index) {
    const Part& part = parts[index];
    // Scanning first costs a second read from the cache, and keeps memory flat however large a
    // transaction is.
    const Examination found = examine_among(parts, index, {});
    const auto file = part.open();
    const auto fault = found.has_bad_rdb() ? std::nullopt : checksum_fault(part, *file);
    if (!found.has_bad_rdb() && (!fault || fault->from)) {
      if (found.rdb && options.on_rdb) options.on_rdb(part, *file, *found.rdb);
      // A server writes no new stamp at the start of a file if the second has not changed.
      last = {.offset = found.commands_begin,
              .time = found.first.seen.first_stamp && !last.time ? base_time : last.time};
      if (found.rdb) base_time = found.rdb->created;
      const Offset end = std::min(found.sound_end(), fault ? *fault->from : part.end());
      const Progress progress = part_of(options.progress, done, total);
      if (wanted != nullptr) {
        search(part, *file, last, end, *wanted, options.on_command, progress);
      } else {
        replay(part, *file, last, end, options.on_command, progress);
      }
    }
    if (fault) throw_checksum_fault(*fault, part, location);
    require_sound(found, part, location,
                  found.is_last && options.allow_torn_end ? TornEnd::leave_out : TornEnd::refuse);
    result.commands += found.commands;
    if (found.rdb) result.rdb_keys += found.rdb->keys;
    if (!found.damage.empty()) result.torn_at = found.sound_end();
    done += part.size();
    if (options.progress) options.progress(done, total);
  }
  return result;
}

}  // namespace aofkit
