#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/committed_scan.h>
#include <aofkit/archive/incr_copier.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

// A file's time comes from a coarse clock, and a stamp must never precede its command.
constexpr Duration kFileTimeSlack = 10ms;
// How long a server may hold a stamped command back before it writes it.
constexpr auto kServerStampSlack = 2s;
// Within this, a stamp is still right to the second.
constexpr auto kLongestBlink = 1s;
// Each incr of our own costs a whole manifest, so a long backlog shares one. A rewrite can only
// start at the last.
constexpr std::size_t kIncrsKeptApart = 16;
constexpr ByteCount kRememberedBytes = 4 * kKiB;

}  // namespace

IncrCopier::IncrCopier(ArchiveWriter& archive, const Part& incr, DirectoryPosition position,
                       Instant known_until, bool was_away)
    : archive_(archive),
      file_(incr.open()),
      position_(position),
      last_bytes_(bytes_before_position()),
      known_until_(known_until),
      was_away_(was_away) {}

std::string IncrCopier::bytes_before_position() const {
  const ByteCount size = std::min(position_.offset.value(), kRememberedBytes);
  return read_bytes(*file_, position_.offset - size, size);
}

IncrCopier::Outcome IncrCopier::copy(bool is_newest, const Progress& tick) {
  const Instant now = archive_.options().clock->now();
  const FileInfo info = file_->info();

  const bool has_changed = std::exchange(last_seen_, std::pair{info.size, info.modified}) !=
                           std::pair{info.size, info.modified};
  if (has_changed) {
    if (Offset{info.size} < position_.offset || bytes_before_position() != last_bytes_) {
      return outcome_ = Outcome::diverged;
    }
    const CommittedScan scan =
        scan_committed(*file_, {.end = position_.offset}, Offset{info.size}, {.progress = tick});
    if (scan.committed.end > position_.offset) {
      const Instant written_at =
          std::max(std::min(info.modified + kFileTimeSlack, now), known_until_);
      copy_batch(scan.committed, written_at, is_newest ? now : written_at, tick);
    }
    outcome_ = scan.stop == ScanStop::clean ? Outcome::caught_up : Outcome::damaged;
    if (scan.stop == ScanStop::ran_out) outcome_ = Outcome::waiting;
  }
  if (is_newest && (outcome_ == Outcome::caught_up || outcome_ == Outcome::waiting)) {
    known_until_ = std::max(known_until_, now);
    was_away_ = false;
  }
  return outcome_;
}

/// The stamp that the batch needs at its start. Where a stamp cannot be right to the second, the
/// stretch in doubt is recorded as a gap.
std::optional<UnixTime> IncrCopier::time_for(const Tally& batch, UnixTime written_at,
                                             bool was_away) {
  const UnixTime known = second_of(known_until_);
  const auto vouches_for = [](std::optional<UnixTime> stamp, UnixTime time) {
    return stamp && *stamp + kServerStampSlack >= time;
  };
  const bool head_is_stamped =
      batch.unstamped_commands == 0 ||
      vouches_for(position_.server_stamp, batch.first_stamp ? known : written_at);
  const bool end_is_stamped =
      batch.last_stamp ? vouches_for(batch.last_stamp, written_at) : head_is_stamped;
  const UnixTime head_time = batch.first_stamp.value_or(written_at);
  if (was_away && (!head_is_stamped || !end_is_stamped)) {
    archive_.record_gap({head_is_stamped ? std::max(known, *batch.last_stamp + 1s) : known,
                         (end_is_stamped ? head_time : written_at) - 1s});
  }
  if (batch.unstamped_commands == 0) return std::nullopt;
  return head_is_stamped ? position_.server_stamp : head_time;
}

void IncrCopier::copy_batch(const Tally& batch, Instant written_at, Instant through,
                            const Progress& tick) {
  const bool was_away = was_away_ || written_at - known_until_ > kLongestBlink;
  const auto time = time_for(batch, second_of(written_at), was_away);
  DirectoryPosition next = position_;
  archive_.open_batch(position_.db, time);
  read_in_pieces(*file_, {position_.offset, batch.end}, [&](std::string_view piece) {
    archive_.stage(piece);
    next.crc.add(piece);
    last_bytes_ +=
        piece.substr(piece.size() - std::min<std::size_t>(piece.size(), kRememberedBytes));
    last_bytes_.erase(
        0, last_bytes_.size() - std::min<std::size_t>(last_bytes_.size(), kRememberedBytes));
    if (tick) tick(0, 0);
  });
  next.offset = batch.end;
  next.db = batch.db.value_or(next.db);
  if (batch.last_stamp) archive_.note_stamp(next.server_stamp.emplace(*batch.last_stamp));
  archive_.commit(next.text(), through);
  position_ = next;
  known_until_ = through;
}

void IncrCopier::advance_to(const Part& incr, std::size_t incrs_after) {
  // A server writes no new stamp at the start of a file if the second has not changed.
  const DirectoryPosition next{.base_seq = position_.base_seq,
                               .earlier = Crc64{position_.earlier}.add(position_.crc.text()),
                               .incr_seq = incr.entry.seq,
                               .is_first_incr = false,
                               .server_stamp = position_.server_stamp};
  if (incrs_after < kIncrsKeptApart) {
    archive_.rotate({{archive_key::kSourceIncr, std::to_string(next.incr_seq.value())}},
                    next.text());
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
