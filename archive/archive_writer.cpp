#include <algorithm>

#include <unistd.h>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/incr_writer.h>
#include <aofkit/archive/archive_writer.h>
#include <aofkit/archive/recovery.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_keys.h>
#include <aofkit/manifest/edits.h>
#include <aofkit/rewrite/gc.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

std::unique_ptr<OwnedDirectory> own(FileSystem& files, const ArchiveOptions& options) {
  const Path& dir = options.location.dir;
  // Before the claim, which would advise stopping a server whose dir was given by mistake.
  require_no_other_aof(View::pin(files, options.location));
  // It is a full copy of the data, and so not for every user's eyes.
  create_folders(files, dir, {::geteuid(), ::getegid(), 0750});
  auto directory = std::make_unique<OwnedDirectory>(files, options.location, options.claim,
                                                    OwnedDirectory::IfEmpty::create);
  tidy_archive(*directory);
  return directory;
}

/// The last second that the incrs before `first_kept` are known to reach.
std::optional<UnixTime> sealed_until(const Manifest& manifest, Seq first_kept) {
  std::optional<UnixTime> until;
  for (const Entry& incr : manifest.incrs) {
    if (incr.seq < first_kept) until = std::max(until, time_key(incr, archive_key::kTo));
  }
  return until;
}

}  // namespace

ArchiveWriter::ArchiveWriter(FileSystem& files, const ArchiveOptions& options)
    : ArchiveWriter(own(files, options), options) {}

ArchiveWriter::ArchiveWriter(std::unique_ptr<OwnedDirectory> directory,
                             const ArchiveOptions& options)
    : ArchiveWriter(*directory, options) {
  own_directory_ = std::move(directory);
}

ArchiveWriter::ArchiveWriter(OwnedDirectory& directory, const ArchiveOptions& options)
    : ArchiveWriter(directory, options, recover_archive(directory, options.log)) {}

ArchiveWriter::ArchiveWriter(OwnedDirectory& directory, ArchiveOptions options,
                             const MarkScan& recovered)
    : options_(std::move(options)),
      directory_(directory),
      appender_(directory_, {.fsync = options_.fsync}),
      position_(recovered.last ? recovered.last->position : ""),
      through_(recovered.last ? recovered.last->through : std::nullopt),
      stamp_(recovered.last_stamp),
      has_commands_(recovered.has_commands),
      committed_crc_(recovered.crc),
      crc_(recovered.crc) {
  measure_sealed();
}

ByteCount ArchiveWriter::size_of(const Entry& part) const {
  return directory_.files().info(directory_.path_of(part.file)).value_or(FileInfo{}).size;
}

void ArchiveWriter::measure_sealed() {
  const Manifest& manifest = directory_.manifest();
  sealed_size_ = 0;
  for (const Entry& entry : Generation{manifest.base, manifest.incrs}.entries()) {
    if (!manifest.incrs.empty() && entry != manifest.incrs.back()) sealed_size_ += size_of(entry);
  }
}

ByteCount ArchiveWriter::size() {
  return sealed_size_ + appender_.writer().committed_end().value();
}
ByteCount ArchiveWriter::written() {
  return in_earlier_incrs_ + appender_.writer().committed_end().value();
}
ByteCount ArchiveWriter::synced() {
  return in_earlier_incrs_ + appender_.writer().synced_end().value();
}

void ArchiveWriter::open_batch(Db db, std::optional<UnixTime> time) {
  if (in_batch()) return;
  before_batch_ = {stamp_, has_commands_};
  stage(kBatchOpener);
  if (time > stamp_) stage(encode_stamp(stamp_.emplace(*time)));
  if (!std::exchange(has_commands_, true) && db != Db{0}) stage(encode_select(db));
}

void ArchiveWriter::stage(std::string_view bytes) {
  appender_.writer().stage(bytes);
  crc_.add(bytes);
  staged_ += bytes.size();
}

void ArchiveWriter::note_stamp(UnixTime time) { stamp_ = time; }

void ArchiveWriter::commit(std::string position, std::optional<Instant> through) {
  through = std::max(through, through_);
  stage(encode_mark({appender_.writer().committed_end() + staged_, crc_, through, position}));
  finish_batch();
  position_ = std::move(position);
  through_ = through;
}

void ArchiveWriter::finish_batch() {
  appender_.writer().commit();
  committed_crc_ = crc_;
  staged_ = 0;
}

void ArchiveWriter::roll_back() {
  if (!in_batch()) return;
  appender_.writer().roll_back();
  std::tie(stamp_, has_commands_) = before_batch_;
  crc_ = committed_crc_;
  staged_ = 0;
}

void ArchiveWriter::note_idle(Instant through) {
  if (through_ && second_of(through) <= second_of(*through_)) return;
  stage(encode_idle(through));
  finish_batch();
  through_ = through;
}

void ArchiveWriter::record_gap(TimeRange gap) {
  if (gap.from > gap.to) return;
  // Each try at the same commands, as on a full disk, only widens their gap.
  const auto recorded = gap_of(directory_.manifest().incrs.back());
  const bool widens = recorded && gap.from <= recorded->to + 1s;
  if (widens) gap = {std::min(gap.from, recorded->from), std::max(gap.to, recorded->to)};
  if (gap == recorded) return;
  const std::string text = key_value(gap);
  options_.log(LogLevel::warning,
               fmt::format("the next commands have no known time, which leaves a gap from {}",
                           format_range(gap)));
  Manifest next = directory_.manifest();
  // A line holds one gap, which keeps it within a server's limit.
  if (recorded && !widens) {
    rotate({{archive_key::kGap, text}});
    return;
  }
  next.incrs.back().set(archive_key::kGap, text);
  directory_.commit(std::move(next));
}

RewriteTicket ArchiveWriter::rotate(const ManifestKeys& keys,
                                    const std::optional<std::string>& position) {
  return rotate_with_mark(keys, {.through = through_, .position = position.value_or(position_)});
}

RewriteTicket ArchiveWriter::rotate_with_mark(const ManifestKeys& keys, const Mark& first) {
  const bool has_incr = !directory_.manifest().incrs.empty();
  const ByteCount sealed = has_incr ? appender_.writer().committed_end().value() : 0;
  const std::string first_bytes = encode_mark(first);
  const auto until =
      std::max(stamp_, through_ ? std::optional{second_of(*through_)} : std::nullopt);
  const Entry entry = appender_.start_next_incr(
      [&](Manifest& next) {
        for (const auto& [key, value] : keys) next.incrs.back().set(key, value);
        if (!has_incr) return;
        Entry& previous = next.incrs[next.incrs.size() - 2];
        previous.set(archive_key::kCrc, committed_crc_.text());
        if (until) previous.set(archive_key::kTo, key_value(*until));
      },
      first_bytes);
  in_earlier_incrs_ += sealed;
  sealed_size_ += sealed;
  committed_crc_ = crc_ = Crc64{}.add(first_bytes);
  position_ = first.position;
  through_ = first.through;
  stamp_.reset();
  has_commands_ = false;
  return {entry.seq};
}

void ArchiveWriter::begin_generation(NewBase& base, Crc64 crc, UnixTime from,
                                     std::string_view reason) {
  ManifestKeys keys{{archive_key::kCrc, crc.text()}};
  if (directory_.manifest().base) {
    keys.emplace_back(archive_key::kBreak, reason);
    options_.log(LogLevel::warning,
                 fmt::format("starting a new generation after a gap ({}); history stays", reason));
  }
  // With no position in the new incr, a crash before the base is in cannot pass it off as a sequel.
  const RewriteTicket ticket = rotate_with_mark({}, {});
  // The generation before keeps its last second.
  if (const auto until = sealed_until(directory_.manifest(), ticket.first_kept_incr)) {
    from = std::max(from, *until + 1s);
  }
  keys.emplace_back(archive_key::kFrom, key_value(from));
  complete(base, ticket, keys);
}

void ArchiveWriter::adopt_base(NewBase& base, Crc64 crc, RewriteTicket ticket) {
  const Manifest& manifest = directory_.manifest();
  const auto old_from = manifest.base ? time_key(*manifest.base, archive_key::kFrom) : std::nullopt;
  const auto from = std::max(sealed_until(manifest, ticket.first_kept_incr), old_from);
  complete(base, ticket,
           {{archive_key::kCrc, crc.text()},
            {archive_key::kFrom, key_value(from.value_or(second_of(options_.clock->now())))}});
}

void ArchiveWriter::complete(NewBase& base, RewriteTicket ticket, const ManifestKeys& keys) {
  const bool is_first = !directory_.manifest().base;
  const auto amend = [&](Manifest& next) {
    next.base->set(archive_key::kVersion, std::to_string(kArchiveVersion));
    for (const auto& [key, value] : keys) next.base->set(key, value);
    if (is_first) next.closing_comments.clear();
  };
  // Before the first base, history can only be the empty incrs of interrupted starts.
  complete_rewrite(directory_, ticket, base, {is_first ? History::remove : History::keep, amend});
  measure_sealed();
  next_retention_ = {};
}

/// Writes to a file that has been unlinked go on succeeding.
void ArchiveWriter::require_still_there() {
  if (directory_.manifest().incrs.empty()) return;
  const Path path = directory_.path_of(directory_.manifest().incrs.back().file);
  const auto info = directory_.files().info(path);
  if (!info || info->id != appender_.writer().file_id()) {
    throw Error(ErrorKind::failed, "was removed or replaced while aofd was writing it",
                {.file = path});
  }
}

void ArchiveWriter::maintain() {
  const Retention& retention = options_.retention;
  const Instant now = options_.clock->now();
  if (std::chrono::abs(now - last_look_) < 250ms) return;
  last_look_ = now;
  require_still_there();
  if (now < next_retention_ || directory_.manifest().history.empty()) return;
  next_retention_ = now + std::clamp<Duration>(retention.keep.value_or(10s) / 10, 1s, 1min);
  const std::size_t count =
      retention.is_set() ? expired_generations(directory_.claim().view(), retention, now) : 0;
  drop_history(directory_, count);
  if (count > 0) {
    options_.log(LogLevel::info,
                 fmt::format("dropped the oldest {}", counted(count, "generation")));
  }
}

void ArchiveWriter::abandon() noexcept {
  // A sync that works makes the cut needless; one that has failed before is not tried again.
  if (!attempt([this] { appender_.sync(); })) {
    attempt([this] { appender_.writer().discard_unsynced(); });
  }
}

}  // namespace aofkit
