#include <algorithm>

#include <aofkit/aofdir/scan/tally.h>

namespace aofkit {

void Tally::add(const Record& record) {
  if (record.is_command()) add(PlainRun{1, record.words, record.begin, record.end});
  end = record.end;
  last_record = record.begin;
  if (record.kind == RecordKind::select) {
    db = record.db;
    highest_db = std::max(highest_db, record.db);
  } else if (record.kind == RecordKind::stamp) {
    if (!first_stamp) first_stamp = record.time;
    stamps_fall = stamps_fall || record.time < last_stamp;
    last_stamp = record.time;
  }
}

void Tally::add(const PlainRun& run) {
  if (run.commands == 0) return;
  end = run.end;
  last_record = run.last_begin;
  commands += run.commands;
  words += run.words;
  command_time = last_stamp;
  if (!first_stamp) unstamped_commands = commands;
}

void Tally::add(const Tally& later) {
  if (!later.last_record) return;
  end = later.end;
  last_record = later.last_record;
  if (!first_stamp) {
    unstamped_commands = commands + later.unstamped_commands;
    first_stamp = later.first_stamp;
  }
  if (later.commands > 0) command_time = later.command_time ? later.command_time : last_stamp;
  stamps_fall =
      stamps_fall || later.stamps_fall || (later.first_stamp && later.first_stamp < last_stamp);
  if (later.last_stamp) last_stamp = later.last_stamp;
  if (later.db) db = later.db;
  highest_db = std::max(highest_db, later.highest_db);
  commands += later.commands;
  words += later.words;
}

}  // namespace aofkit
