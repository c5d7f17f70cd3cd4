#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/archive/replica/replica_session.h>
#include <aofkit/core/format.h>
#include <aofkit/core/origin.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kMostUnsyncedBatches = 1024;

}  // namespace

ReplicaSession::ReplicaSession(ArchiveWriter& archive, Hooks hooks)
    : archive_(archive),
      hooks_(std::move(hooks)),
      resumed_from_(ReplicationPosition::parse(archive.position())) {}

ReplicaSession::~ReplicaSession() {
  try_quietly([this] { archive_.roll_back(); });
}

std::string ReplicaSession::request() const {
  if (!resumed_from_) return encode_command({"PSYNC", "?", "-1"});
  return encode_command(
      {"PSYNC", resumed_from_->id, std::to_string(resumed_from_->offset.value() + 1)});
}

bool ReplicaSession::take(std::string_view bytes) {
  received_ += bytes.size();
  const bool was_streaming = is_streaming();
  if (!was_streaming) take_sync(bytes);
  if (!is_streaming()) return false;

  read_clock();
  const Db db = filter_->position().db;
  const StreamFilter::Output output = filter_->take(bytes, now_);
  if (output.has_timed_an_expiry && absence_) warn_of_late_expiries();
  stage(output.settled, db);
  if (output.has_advanced) settle(bytes.size() >= 64 * kKiB);
  // Under load each read ends inside a command, so that this is the only place between batches.
  if (output.has_advanced && !output.open.empty()) read_clock();
  stage(output.open, filter_->position().db);
  return output.wants_ack || !was_streaming;
}

void ReplicaSession::take_sync(std::string_view& bytes) {
  const Log& log = archive_.options().log;
  while (!is_streaming()) {
    switch (with_origin(Origin::source, [&] { return parser_.next(bytes); })) {
      case SyncParser::Event::needs_input: return;
      case SyncParser::Event::continued:
        if (!resumed_from_) {
          throw Error(ErrorKind::failed,
                      "the primary offered to continue, but was asked for a full sync",
                      {.origin = Origin::source});
        }
        log(LogLevel::info,
            fmt::format("resuming with a partial sync at offset {}", resumed_from_->offset));
        archive_.record_any_step();
        if (const auto through = archive_.through()) {
          absence_ = {second_of(*through), archive_.now()};
        }
        if (!parser_.id().empty() && parser_.id() != resumed_from_->id) {
          archive_.note_replaced(resumed_from_->id);
        }
        begin_stream({parser_.id().empty() ? resumed_from_->id : parser_.id(),
                      resumed_from_->offset, resumed_from_->db});
        break;
      case SyncParser::Event::full_sync:
        if (hooks_.on_full_sync) hooks_.on_full_sync(parser_.id());
        log(LogLevel::info, "starting a full sync");
        break;
      case SyncParser::Event::snapshot_begins: begin_snapshot(); break;
      case SyncParser::Event::snapshot_bytes:
        snapshot_size_ = std::max(snapshot_size_, snapshot_received_ += parser_.bytes().size());
        snapshot_->append(parser_.bytes());
        snapshot_crc_.add(parser_.bytes());
        break;
      case SyncParser::Event::snapshot_ends: end_snapshot(); break;
    }
  }
}

void ReplicaSession::begin_snapshot() {
  OwnedDirectory& directory = archive_.directory();
  if (hooks_.before_snapshot) hooks_.before_snapshot();
  const ByteCount free = directory.files().free_space(directory.location().aof_dir);
  if (parser_.snapshot_size() > free) {
    throw Error(ErrorKind::failed,
                fmt::format("the primary gives its snapshot a length of {} "
                            "bytes, and the archive's disk has {} free",
                            *parser_.snapshot_size(), format_size(free)),
                {.origin = Origin::source});
  }
  snapshot_size_ = parser_.snapshot_size().value_or(0);
  snapshot_.emplace(directory);
}

void ReplicaSession::end_snapshot() {
  snapshot_->verify(hooks_.tick);
  const ByteCount size = snapshot_->file().info().size;
  if (!snapshot_->rdb() || snapshot_->rdb()->end != Offset{size}) {
    throw Error(ErrorKind::failed, "the primary's snapshot is not an RDB",
                {.origin = Origin::source});
  }
  const RdbSummary rdb = *snapshot_->rdb();
  archive_.record_any_step();
  archive_.begin_generation(*snapshot_, snapshot_crc_, second_of(archive_.now()),
                            BreakReason::full_sync);
  snapshot_.reset();
  snapshot_size_ = 0;

  archive_.options().log(LogLevel::info,
                         fmt::format("committed a snapshot of {} as the base", format_size(size)));
  // This lets another shard's sync start, which the log must show as later.
  if (hooks_.after_snapshot) hooks_.after_snapshot();
  begin_stream({parser_.id(), parser_.offset(), rdb.stream_db.value_or(Db{0})});
  filter_->note_snapshot(rdb);
}

void ReplicaSession::begin_stream(ReplicationPosition position) {
  now_ = archive_.now();
  archive_.commit(position.text(), absence_ ? std::nullopt : std::optional{now_});
  archive_.sync();
  marked_ = synced_ = position.offset;
  filter_.emplace(std::move(position));
}

void ReplicaSession::stage(std::string_view bytes, Db db) {
  if (bytes.empty()) return;
  if (!archive_.in_batch()) {
    record_absence();
    archive_.open_batch(db, second_of(now_));
  }
  archive_.stage(bytes);
}

void ReplicaSession::read_clock() {
  if (const Duration step = archive_.in_batch() ? Duration{} : archive_.record_any_step();
      step != Duration{}) {
    now_ += step;
    if (absence_) {
      absence_->since = second_of(absence_->since + step);
      absence_->ended += step;
    }
  }
  const Instant before = std::exchange(now_, archive_.now());
  if (now_ - before > 1s) absence_ = {absence_ ? absence_->since : second_of(before), now_, true};
}

void ReplicaSession::record_absence() {
  if (!absence_) return;
  // What waited in the socket through a stall does not show that the primary is still there.
  archive_.record_gap({absence_->since, second_of(now_) - (absence_->is_stall ? 0s : 1s)});
  absence_->is_recorded = true;
}

void ReplicaSession::warn_of_late_expiries() {
  if (std::exchange(has_warned_of_expiries_, true)) return;
  archive_.options().log(
      LogLevel::warning,
      fmt::format("this primary sends relative expiries; those that it set while aofd was away "
                  "will end up to {} late in a restore",
                  format_duration(second_of(now_) + 1s - absence_->since)));
}

void ReplicaSession::disown_silence(Duration silence) {
  if (!is_streaming()) return;
  // The idle notes of this silence were wrong if the primary went on without us.
  archive_.roll_back();
  const Instant now = archive_.now();
  archive_.record_gap({second_of(now - silence) + 1s, second_of(now)});
}

void ReplicaSession::settle(bool more_is_waiting) {
  const ReplicationPosition& position = filter_->position();
  if (!archive_.in_batch()) return idle();
  archive_.commit(position.text(), now_);
  // The gap lasts for as long as the backlog takes to drain.
  record_absence();
  if (!more_is_waiting) absence_.reset();
  marked_ = position.offset;
  if (unsynced_.size() == kMostUnsyncedBatches) unsynced_.pop_back();
  unsynced_.emplace_back(archive_.written(), position.offset);
  if (hooks_.between_batches) hooks_.between_batches();
}

void ReplicaSession::idle() {
  if (!is_streaming()) return;
  read_clock();
  if (archive_.in_batch()) return;
  const Instant now = now_;
  if (absence_ && (absence_->is_recorded || now - absence_->ended > 1s)) absence_.reset();
  const auto through = archive_.through();
  if (!absence_ && (!through || second_of(*through) < second_of(now))) {
    // Traffic that is left out still moves the offset, and the backlog will not wait for ever.
    if (marked_ == filter_->position().offset) {
      archive_.note_idle(now);
    } else {
      marked_ = filter_->position().offset;
      archive_.commit(filter_->position().text(), now);
    }
  }
  if (hooks_.between_batches) hooks_.between_batches();
}

std::string ReplicaSession::acknowledgement() {
  const StreamOffset written = filter_->position().offset;
  for (; !unsynced_.empty() && unsynced_.front().first <= archive_.synced();
       unsynced_.pop_front()) {
    synced_ = unsynced_.front().second;
  }
  if (unsynced_.empty()) synced_ = written;
  return encode_command({"REPLCONF", "ACK", std::to_string(written.value()), "FACK",
                         std::to_string(synced_.value())});
}

}  // namespace aofkit
