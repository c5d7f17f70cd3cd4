#include <algorithm>

#include <unistd.h>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/convert/rdb_flaws.h>
#include <aofkit/aofdir/write/incr_writer.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/archive/timeline/incr_keys.h>
#include <aofkit/archive/writer/archive_writer.h>
#include <aofkit/archive/writer/recovery.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/archive_keys.h>
#include <aofkit/manifest/edits.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

std::unique_ptr<OwnedDirectory> own(FileSystem& files, const ArchiveOptions& options) {
  const Path& dir = options.location.dir;
  // Before the claim, which would advise stopping a server whose dir was given by mistake.
  const View view = View::pin(files, options.location);
  require_no_other_aof(view);
  if (options.was_there && !options.is_volume_there() && !view.manifest_info) {
    throw Error(ErrorKind::failed,
                "has gone; mount its volume again, or restart aofd to begin a new archive",
                {.file = dir});
  }
  if (!options.may_create) require_an_archive(view);
  // It is a full copy of the data, and so not for every user's eyes.
  create_folders(files, dir, {::geteuid(), ::getegid(), 0750});
  auto directory = std::make_unique<OwnedDirectory>(files, options.location, options.claim,
                                                    OwnedDirectory::IfEmpty::create);
  if (directory->manifest() == Manifest{}) {
    directory->commit(new_archive_manifest());
    if (!options.is_of_a_shard) {
      options.log(LogLevel::warning,
                  fmt::format("created a new archive in {}; if one should be there, check that its "
                              "volume is mounted, and see --require-archive",
                              dir));
      options.on_created();
    }
  }
  return directory;
}

// As many as fit in a line beside the other keys.
constexpr std::size_t kMostReplacedIds = 4;

}  // namespace

ArchiveWriter::ArchiveWriter(FileSystem& files, const ArchiveOptions& options)
    : ArchiveWriter(own(files, options), options) {}

ArchiveWriter::ArchiveWriter(std::unique_ptr<OwnedDirectory> directory,
                             const ArchiveOptions& options)
    : ArchiveWriter(*directory, options, recover_archive(*directory, options.log)) {
  own_directory_ = std::move(directory);
}

ArchiveWriter::ArchiveWriter(OwnedDirectory& directory, ArchiveOptions options,
                             const MarkScan& recovered)
    : options_(std::move(options)),
      directory_(directory),
      appender_(directory_, {.fsync = options_.fsync}),
      position_(recovered.last ? recovered.last->position : ""),
      through_(recovered.last ? recovered.last->through : std::nullopt),
      through_when_opened_(through_),
      clock_(*options_.clock,
             through_ ? ClockMemory{last_incr_keys(directory.manifest()).clock, through_}
                      : clock_memory_of(directory.view())),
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

void ArchiveWriter::amend_last_incr(const ArchiveKeys& keys) {
  Manifest next = directory_.manifest();
  add_keys(next.incrs.back(), keys);
  directory_.commit(std::move(next));
}

/// Returns whether that is news.
bool ArchiveWriter::widen_gap(TimeRange gap) {
  if (gap.from > gap.to) return false;
  // Each try at the same commands, as on a full disk, only widens their gap.
  const auto recorded = last_incr_keys(directory_.manifest()).gap;
  const bool widens = recorded && gap.from - 1s <= recorded->to;
  if (widens) gap = {std::min(gap.from, recorded->from), std::max(gap.to, recorded->to)};
  if (gap == recorded) return false;
  // A line holds one gap, which keeps it within a server's limit.
  if (recorded && !widens) {
    rotate({.gap = gap});
  } else {
    amend_last_incr({.gap = gap});
  }
  return true;
}

void ArchiveWriter::record_gap(TimeRange gap) {
  if (!widen_gap(gap)) return;
  options_.log(LogLevel::warning,
               fmt::format("the next commands have no known time, which leaves a gap from {}",
                           format_range(gap)));
}

void ArchiveWriter::suspend_window(std::optional<Duration> since, std::string_view reason) {
  const Instant from = since ? clock_.time_at(*since) : through_when_opened_.value_or(Instant{});
  may_have_open_gap_ = true;
  if (!widen_gap({std::max(second_of(from), UnixTime{}), kOpenEnd})) return;
  options_.log(
      LogLevel::error,
      fmt::format("the restorable window stops, since the source is in doubt: {}", reason));
}

void ArchiveWriter::resume_window() {
  if (!may_have_open_gap_) return;
  Manifest next = directory_.manifest();
  for (Entry& incr : next.incrs) {
    const ArchiveKeys keys = keys_of(incr);
    if (!keys.gap || keys.gap->to != kOpenEnd) continue;
    // After a step back, a sealed incr reaches beyond the present.
    add_keys(incr,
             {.gap = {{keys.gap->from, std::max(second_of(now()), keys.to.value_or(UnixTime{}))}}});
  }
  if (next != directory_.manifest()) {
    directory_.commit(std::move(next));
    options_.log(LogLevel::info, "the source is in doubt no longer; the restorable window goes on");
  }
  may_have_open_gap_ = false;
}

Duration ArchiveWriter::record_any_step() {
  const auto change = clock_.unrecorded_change();
  if (!change) return {};
  if (!directory_.manifest().incrs.empty()) record_clock(*change);
  clock_.adopt(*change);
  return change->step;
}

void ArchiveWriter::record_clock(const ArchiveClock::Change& change) {
  const Duration step = change.step;
  if (step == Duration{}) return amend_last_incr({.clock = change.line});
  options_.log(
      LogLevel::warning,
      fmt::format("the clock has stepped {} by {}; seconds that it shows twice, or never, "
                  "cannot be restored",
                  step > Duration{} ? "ahead" : "back", format_duration(std::chrono::abs(step))));
  const auto through = through_ ? std::optional{*through_ + step} : std::nullopt;
  UnixTime from = second_of(through.value_or(now() + step));
  // The second in which a small step ahead falls stays with the time before.
  if (through_ && step > Duration{}) from = std::max(from, second_of(*through_) + 1s);
  from = std::max(from, UnixTime{});
  const bool was_followed =
      !through_ || (from >= second_of(now() + step) && from > second_of(now()));
  rotate_with_mark(
      {.from = from,
       .gap = is_suspended(directory_.manifest()) ? std::optional{TimeRange{from, kOpenEnd}}
                                                  : std::nullopt,
       .clock = change.line,
       .step = step,
       .doubts = doubts_after_step(chronology_of(directory_.view()).periods, from, was_followed)},
      {.through = through, .position = position_});
  if (through_when_opened_) *through_when_opened_ += step;
}

void ArchiveWriter::note_replaced(const std::string& id) {
  std::vector<std::string> ids = last_incr_keys(directory_.manifest()).replaced_ids;
  if (std::ranges::count(ids, id) > 0) return;
  if (ids.size() >= kMostReplacedIds) ids.erase(ids.begin());
  ids.push_back(id);
  amend_last_incr({.replaced_ids = ids});
}

bool ArchiveWriter::condemn(const GenerationDamage& damage) {
  Manifest trial = directory_.manifest();
  if (is_condemned(trial) || !note_damage(trial, damage)) return false;
  options_.log(LogLevel::error, describe(damage));
  rotate_with_mark({}, {.through = through_},
                   [&damage](Manifest& next) { note_damage(next, damage); });
  return true;
}

RewriteTicket ArchiveWriter::rotate(const ArchiveKeys& keys,
                                    const std::optional<std::string>& position) {
  return rotate_with_mark(keys, {.through = through_, .position = position.value_or(position_)});
}

RewriteTicket ArchiveWriter::rotate_with_mark(const ArchiveKeys& keys, const Mark& first,
                                              const std::function<void(Manifest&)>& amend) {
  const bool has_incr = !directory_.manifest().incrs.empty();
  const ByteCount sealed = has_incr ? appender_.writer().committed_end().value() : 0;
  const std::string first_bytes = encode_mark(first);
  const auto until =
      std::max(stamp_, through_ ? std::optional{second_of(*through_)} : std::nullopt);
  ArchiveKeys inherited = inherited_keys(directory_.manifest(), first.through);
  if (!has_incr) inherited.clock = clock_.line();
  const Entry entry = appender_.start_next_incr(
      [&](Manifest& next) {
        add_keys(next.incrs.back(), inherited);
        add_keys(next.incrs.back(), keys);
        if (has_incr) {
          add_keys(next.incrs[next.incrs.size() - 2], {.crc = committed_crc_.text(), .to = until});
        }
        if (amend) amend(next);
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

void ArchiveWriter::begin_generation(NewBase& base, Crc64 crc, UnixTime from, BreakReason reason) {
  ArchiveKeys keys{.crc = crc.text(), .from = from};
  if (directory_.manifest().base) {
    keys.break_reason = is_condemned(directory_.manifest()) ? BreakReason::damaged : reason;
    options_.log(LogLevel::warning,
                 fmt::format("starting a new generation after a gap ({}); history stays",
                             to_string(*keys.break_reason)));
  }
  // With no position in the new incr, a crash before the base is in cannot pass it off as a sequel.
  const RewriteTicket ticket = rotate_with_mark({}, {});
  // The generation before keeps its last second.
  if (const auto until = sealed_until(directory_.manifest(), ticket.first_kept_incr)) {
    keys.from = std::max(from, *until + 1s);
  }
  complete(base, ticket, keys, BaseMaker::server);
}

void ArchiveWriter::adopt_base(NewBase& base, Crc64 crc, RewriteTicket ticket, BaseMaker maker) {
  const Manifest& manifest = directory_.manifest();
  const bool has_stepped = std::ranges::any_of(manifest.incrs, [ticket](const Entry& incr) {
    return incr.seq < ticket.first_kept_incr && keys_of(incr).step;
  });
  const auto old_from = manifest.base && !has_stepped ? keys_of(*manifest.base).from : std::nullopt;
  const auto from = std::max(sealed_until(manifest, ticket.first_kept_incr), old_from);
  complete(base, ticket, {.crc = crc.text(), .from = from.value_or(second_of(now()))}, maker);
}

void ArchiveWriter::complete(NewBase& base, RewriteTicket ticket, ArchiveKeys keys,
                             BaseMaker maker) {
  const bool is_first = !directory_.manifest().base;
  const ArchiveKeys earlier = is_first ? ArchiveKeys{} : keys_of(*directory_.manifest().base);
  base.verify();
  keys.taken = now().time_since_epoch();
  keys.maker = maker;
  keys.loads = loading_with(base.flaws_);
  for (const RdbFlaw& flaw : base.flaws_) {
    options_.log(LogLevel::error,
                 "the server has saved a base that it cannot load, for " + flaw.text());
  }
  keys.source = provenance_.source.empty() ? earlier.source : provenance_.source;
  if (maker == BaseMaker::scratch_server) {
    keys.server = provenance_.server.empty() ? earlier.server : provenance_.server;
  } else if (base.rdb() && !base.rdb()->writer.empty()) {
    keys.server = base.rdb()->writer;
  }
  const auto amend = [&](Manifest& next) {
    mark_as_archive_base(*next.base);
    add_keys(*next.base, keys);
    if (is_first) next.closing_comments.clear();
  };
  // Before the first base, history can only be the empty incrs of interrupted starts.
  complete_rewrite(directory_, ticket, base, {is_first ? History::remove : History::keep, amend});
  measure_sealed();
}

void ArchiveWriter::require_still_there() {
  if (directory_.manifest().incrs.empty()) return;
  const Path path = directory_.path_of(directory_.manifest().incrs.back().file);
  const auto info = directory_.files().info(path);
  if (!info || info->id != appender_.writer().file_info().id) {
    throw Error(ErrorKind::failed, "was removed or replaced while aofd was writing it",
                {.file = path});
  }
}

bool ArchiveWriter::was_deleted() const noexcept {
  bool has_no_name = false;
  try_quietly(
      [&] { has_no_name = appender_.writer_ && appender_.writer_->file_info().links == 0; });
  return has_no_name;
}

void ArchiveWriter::abandon() noexcept {
  // A sync that works makes the cut needless; one that has failed before is not tried again.
  if (!try_quietly([this] { appender_.sync(); })) {
    try_quietly([this] { appender_.writer().discard_unsynced(); });
  }
}

}  // namespace aofkit
