#include <aofkit/aofdir/codec/record_reader.h>
#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/scan/committed_scan.h>
#include <aofkit/archive/directory/incr_copier.h>
#include <aofkit/archive/directory/stamping.h>
#include <aofkit/core/format.h>
#include <aofkit/core/origin.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

// A file's time comes from a coarse clock, and a stamp must never precede its command.
constexpr Duration kFileTimeSlack = 10ms;
// Within this, a stamp is still right to the second.
constexpr auto kLongestBlink = 1s;
// Each incr of our own costs a whole manifest, so a long backlog shares one. A rewrite can only
// start at the last.
constexpr std::size_t kIncrsKeptApart = 16;
constexpr ByteCount kRememberedBytes = 4 * kKiB;

}  // namespace

std::string DirectoryPosition::text() const {
  return fmt::format("dir {} {} {} {:d} {} {} {} {}", base_seq, earlier.text(), incr_seq,
                     is_first_incr, offset, crc.text(), db,
                     unix_seconds(server_stamp.value_or(UnixTime{})));
}

std::optional<DirectoryPosition> DirectoryPosition::parse(std::string_view text) {
  const auto fields = split(text, ' ');
  if (fields.size() != 9 || fields[0] != "dir") return std::nullopt;
  const auto stamp = parse_number<std::int64_t>(fields[8]).value_or(0);
  const DirectoryPosition position{Seq{parse_number<std::int64_t>(fields[1]).value_or(0)},
                                   Crc64::from_text(fields[2]).value_or(Crc64{}),
                                   Seq{parse_number<std::int64_t>(fields[3]).value_or(0)},
                                   fields[4] == "1",
                                   Offset{parse_number<ByteCount>(fields[5]).value_or(0)},
                                   Crc64::from_text(fields[6]).value_or(Crc64{}),
                                   Db{parse_number<std::uint32_t>(fields[7]).value_or(0)},
                                   stamp > 0 ? std::optional{unix_time(stamp)} : std::nullopt};
  return position.text() == text ? std::optional{position} : std::nullopt;
}

IncrCopier::IncrCopier(ArchiveWriter& archive, const Part& incr, DirectoryPosition position,
                       Instant known_until, bool was_away)
    : archive_(archive),
      file_(incr.open()),
      position_(position),
      last_bytes_(bytes_before_position()),
      known_until_(known_until),
      was_away_(was_away),
      is_backlog_(!archive.through()) {}

std::string IncrCopier::bytes_before_position() const {
  const ByteCount size = std::min(position_.offset.value(), kRememberedBytes);
  return read_bytes(*file_, position_.offset - size, size);
}

IncrCopier::Outcome IncrCopier::copy(bool is_newest, const Progress& tick) {
  known_until_ += archive_.record_any_step();
  const Instant now = archive_.now();
  const FileInfo info = with_origin(Origin::source, [this] { return file_->info(); });

  const bool has_changed = std::exchange(last_seen_, std::pair{info.size, info.modified}) !=
                           std::pair{info.size, info.modified};
  if (has_changed) {
    if (Offset{info.size} < position_.offset || bytes_before_position() != last_bytes_) {
      return outcome_ = Outcome::diverged;
    }
    const CommittedScan scan = with_origin(Origin::source, [&] {
      return scan_committed(*file_, {.end = position_.offset}, Offset{info.size},
                            {.progress = tick});
    });
    const bool is_damaged = scan.stop != ScanStop::clean && scan.stop != ScanStop::ran_out;
    // The source went on beyond its damage, for as long as that lasted.
    if (is_damaged != (outcome_ == Outcome::damaged)) {
      const UnixTime sound_until =
          std::min(scan.committed.last_stamp.value_or(UnixTime{}), second_of(now));
      archive_.record_gap({std::max(second_of(known_until_), sound_until), second_of(now)});
    }
    if (scan.committed.end > position_.offset) {
      copy_batch(scan.committed, time_of_writing(info, now), now, is_newest, tick);
    }
    outcome_ = scan.stop == ScanStop::clean ? Outcome::caught_up : Outcome::waiting;
    if (is_damaged) outcome_ = Outcome::damaged;
  }
  if (is_newest && (outcome_ == Outcome::caught_up || outcome_ == Outcome::waiting)) {
    known_until_ = std::max(known_until_, now);
    was_away_ = is_backlog_ = false;
  }
  return outcome_;
}

Instant IncrCopier::time_of_writing(const FileInfo& info, Instant now) const {
  // A file that has grown, and yet is older than the last look at it, goes by some other clock.
  const bool is_credible = info.modified + kLongestBlink >= known_until_;
  return std::max(is_credible ? std::min(info.modified + kFileTimeSlack, now) : now, known_until_);
}

void IncrCopier::copy_batch(const Tally& batch, Instant written_at, Instant now, bool is_newest,
                            const Progress& tick) {
  BatchTimes times{.starts_unstamped = batch.unstamped_commands > 0,
                   .stamps_fall = batch.stamps_fall,
                   .carried = position_.server_stamp,
                   .known = second_of(known_until_),
                   .written_at = second_of(written_at),
                   .now = second_of(now),
                   .was_away = was_away_ || written_at - known_until_ > kLongestBlink,
                   .is_backlog = is_backlog_};
  if (batch.first_stamp) times.stamps = {*batch.first_stamp, *batch.last_stamp};
  const Stamping stamping = stamping_for(times);
  if (stamping.gap) archive_.record_gap(*stamping.gap);
  if (batch.last_stamp) {
    skew_.note(stamping.drops_server_stamps ? *batch.last_stamp - times.written_at : 0s,
               archive_.options().log);
  }

  DirectoryPosition next = position_;
  archive_.open_batch(position_.db, stamping.opening);
  if (stamping.drops_server_stamps) {
    take_all_but_stamps({position_.offset, batch.end}, next, tick);
    next.server_stamp.reset();
  } else {
    take_bytes({position_.offset, batch.end}, true, next, tick);
    if (batch.last_stamp) archive_.note_stamp(next.server_stamp.emplace(*batch.last_stamp));
  }
  next.offset = batch.end;
  next.db = batch.db.value_or(next.db);
  const Instant through = is_newest ? now : written_at;
  archive_.commit(next.text(), through);
  position_ = next;
  known_until_ = through;
}

void IncrCopier::take_bytes(Span span, bool stages_them, DirectoryPosition& next,
                            const Progress& tick) {
  read_in_pieces(*file_, span, [&](std::string_view piece) {
    if (stages_them) archive_.stage(piece);
    next.crc.add(piece);
    last_bytes_ +=
        piece.substr(piece.size() - std::min<std::size_t>(piece.size(), kRememberedBytes));
    last_bytes_.erase(
        0, last_bytes_.size() - std::min<std::size_t>(last_bytes_.size(), kRememberedBytes));
    if (tick) tick(0, 0);
  });
}

void IncrCopier::take_all_but_stamps(Span span, DirectoryPosition& next, const Progress& tick) {
  RecordReader reader{*file_, span};
  while (const Record* const record = reader.next()) {
    if (record->kind == RecordKind::stamp) {
      take_bytes({span.begin, record->begin}, true, next, tick);
      take_bytes({record->begin, record->end}, false, next, tick);
      span.begin = record->end;
    }
    reader.skip_plain(span.end);
  }
  take_bytes(span, true, next, tick);
}

void IncrCopier::advance_to(const Part& incr, std::size_t incrs_after) {
  // A server writes no new stamp at the start of a file if the second has not changed.
  const DirectoryPosition next{.base_seq = position_.base_seq,
                               .earlier = Crc64{position_.earlier}.add(position_.crc.text()),
                               .incr_seq = incr.entry.seq,
                               .is_first_incr = false,
                               .server_stamp = position_.server_stamp};
  if (incrs_after < kIncrsKeptApart) {
    archive_.rotate({.source_incr = next.incr_seq}, next.text());
  } else {
    if (position_.db != next.db) {
      archive_.open_batch(next.db, std::nullopt);
      archive_.stage(encode_select(next.db));
    }
    archive_.commit(next.text(), std::nullopt);
  }
  position_ = next;
  reopen(incr);
}

void IncrCopier::reopen(const Part& incr) {
  file_ = incr.open();
  last_bytes_ = bytes_before_position();
  last_seen_.reset();
}

void IncrCopier::rebase(Seq base_seq, Crc64 base_crc) {
  position_.base_seq = base_seq;
  position_.earlier = base_crc;
  position_.is_first_incr = true;
  archive_.commit(position_.text(), std::nullopt);
}

}  // namespace aofkit
