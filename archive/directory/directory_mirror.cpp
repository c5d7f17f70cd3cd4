#include <algorithm>

#include <aofkit/aofdir/locate/generations.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scan/soundness.h>
#include <aofkit/archive/directory/directory_mirror.h>
#include <aofkit/archive/timeline/file_times.h>
#include <aofkit/core/format.h>
#include <aofkit/core/origin.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

using Outcome = IncrCopier::Outcome;

View pin_source(FileSystem& files, const Location& source) {
  return with_origin(Origin::source, [&] { return View::pin(files, source); });
}

void require_followable(const View& view) {
  view.require_complete();
  if (view.layout != Layout::multi_part) {
    throw Error(
        ErrorKind::failed, "is a single-file AOF, and only a multi-part one can be archived",
        {.file = view.parts.front().path, .advice = "use --replicaof, or Redis 7 or later"});
  }
  if (view.manifest.incrs.empty()) {
    throw Error(ErrorKind::failed, "lists no incr yet; waiting for the server",
                {.file = view.location.manifest});
  }
}

Crc64 crc_of(const Part& part, Offset end, const Progress& tick) {
  return Crc64{}.add(*part.open(), {Offset{0}, end}, tick);
}

Seq base_seq_of(const View& view) {
  return view.base() != nullptr ? view.base()->entry.seq : Seq{0};
}

std::optional<std::size_t> index_of_incr(const View& view, Seq seq) {
  for (std::size_t index = 0; index < view.parts.size(); ++index) {
    if (view.parts[index].type == PartType::incr && view.parts[index].entry.seq == seq) {
      return index;
    }
  }
  return std::nullopt;
}

/// Damage in the last command looks like a torn write, but for this: those bytes were whole
/// commands when they were copied.
void require_end_not_spoilt(const View& view, const std::vector<PartRange>& ranges,
                            const std::optional<DirectoryPosition>& position) {
  const auto index = position ? index_of_incr(view, position->incr_seq) : std::nullopt;
  if (!index || position->base_seq != base_seq_of(view)) return;
  const PartRange& range = ranges.at(*index);
  if (range.end >= position->offset || range.part.end() < position->offset) return;
  throw Error(ErrorKind::damaged, "is damaged in its last command, which the archive has whole",
              {.file = range.part.path,
               .offset = range.end,
               .advice = Remedy{Cure::check, view.location}.text()});
}

/// When the base was made, if the server stamped the commands since and so vouches for that
/// stretch.
std::optional<UnixTime> stamped_since(const View& view) {
  for (const Part& part : view.parts) {
    const Opening opening = part.type == PartType::incr ? opening_of(part) : Opening{};
    if (!opening.has_commands) continue;
    if (!opening.stamp || view.base() == nullptr || view.base()->is_legacy) return opening.stamp;
    return std::min(creation_time(*view.base()).value_or(*opening.stamp), *opening.stamp);
  }
  return std::nullopt;
}

}  // namespace

DirectoryMirror::DirectoryMirror(FileSystem& files, const Location& source, ArchiveWriter& archive,
                                 std::function<void()> tick)
    : files_(files),
      archive_(archive),
      view_(pin_source(files, source)),
      new_views_(files, view_),
      tick_([this, tick = std::move(tick)](ByteCount /*done*/, ByteCount /*total*/) {
        poll_source();
        if (tick) tick();
      }) {
  attach(view_);
}

void DirectoryMirror::poll_source() {
  with_origin(Origin::source, [this] { new_views_.poll(); });
}

void DirectoryMirror::attach(View view) {
  with_origin(Origin::source, [&view] { require_followable(view); });
  view_ = std::move(view);
  view_.history.clear();
  if (resume()) return;
  // The sound start of a damaged file must not take the place of the whole that is archived.
  const auto position = DirectoryPosition::parse(archive_.position());
  if (archive_.directory().manifest().base) {
    with_origin(Origin::source, [&] {
      require_end_not_spoilt(
          view_, require_sound_ranges(view_.parts, view_.location, TornEnd::leave_out, tick_),
          position);
    });
  }
  if (!position) return start_generation(BreakReason::no_position);
  start_generation(position->base_seq < base_seq_of(view_) ? BreakReason::missed_rewrite
                                                           : BreakReason::source_diverged);
}

/// Whether the source still holds, byte for byte, what the archive's position says was copied.
bool DirectoryMirror::resume() {
  const auto position = DirectoryPosition::parse(archive_.position());
  const auto index = position ? index_of_incr(view_, position->incr_seq) : std::nullopt;
  // The copy may have got further in that file than it reached when the view was taken.
  if (!index || whole(*view_.parts[*index].open()).end < position->offset ||
      crc_of(view_.parts[*index], position->offset, tick_) != position->crc) {
    return false;
  }
  std::optional<RewriteTicket> ticket;
  if (base_seq_of(view_) == position->base_seq) {
    Crc64 earlier =
        view_.base() != nullptr ? crc_of(*view_.base(), view_.base()->end(), tick_) : Crc64{};
    for (std::size_t i = first_incr(); i < *index; ++i) {
      earlier.add(crc_of(view_.parts[i], view_.parts[i].end(), tick_).text());
    }
    if (earlier != position->earlier) return false;
  } else {
    // Only a true rewrite lists its incr beside the old base first, which is where the position was
    // taken.
    if (position->is_first_incr || *index != 1 || base_seq_of(view_) != position->base_seq + 1) {
      return false;
    }
    for (const Entry& incr : archive_.directory().manifest().incrs) {
      if (keys_of(incr).source_incr == position->incr_seq) ticket = {incr.seq};
    }
    if (!ticket) return false;
  }

  index_ = *index;
  if (copier_) {
    copier_->reopen(view_.parts[index_]);
  } else {
    const auto from = keys_of(*archive_.directory().manifest().base).from;
    copier_.emplace(archive_, view_.parts[index_], *position,
                    archive_.through().value_or(from.value_or(UnixTime{})), true);
  }
  if (ticket) adopt_base(*ticket);
  return true;
}

NewBase DirectoryMirror::copy_base(const Progress& progress) {
  NewBase base{archive_.directory()};
  if (const Part* const source = view_.base()) {
    if (source->size() == 0 && source->format == PartFormat::rdb) {
      throw Error(ErrorKind::damaged, "the source's base is empty",
                  {.file = source->path, .origin = Origin::source});
    }
    base.append(*source->open(), {Offset{0}, source->end()}, progress);
  }
  base.verify(progress);
  return base;
}

void DirectoryMirror::adopt_base(RewriteTicket ticket) {
  // A large base takes long to copy, and new commands must not wait for it.
  const Progress keep_up = [this](ByteCount done, ByteCount total) {
    tick_(done, total);
    copier_->copy(index_ + 1 == view_.parts.size() && !new_views_.has_news(), tick_);
  };
  const Part& source = *view_.base();
  const Crc64 crc = crc_of(source, source.end(), keep_up);
  const Manifest& manifest = archive_.directory().manifest();
  // A crash can fall between taking the base and saying so in a mark.
  const bool is_adopted = manifest.incrs.front().seq == ticket.first_kept_incr &&
                          keys_of(*manifest.base).crc == crc.text();
  if (!is_adopted) {
    NewBase base = copy_base(keep_up);
    archive_.adopt_base(base, crc, ticket, BaseMaker::server);
    archive_.options().log(LogLevel::info, fmt::format("adopted the source's new base ({})",
                                                       format_size(source.size())));
  }
  copier_->rebase(source.entry.seq, crc);
}

void DirectoryMirror::start_generation(BreakReason reason) {
  copier_.reset();
  NewBase base = copy_base(tick_);
  index_ = first_incr();
  const DirectoryPosition position{base_seq_of(view_),
                                   Crc64{}.add(base.file(), whole(base.file()), tick_),
                                   view_.parts[index_].entry.seq};
  archive_.record_any_step();
  const Instant now = archive_.now();
  // Stamps from before the archive's end describe some other past than the one that it holds.
  auto since = stamped_since(view_);
  const auto through = archive_.through();
  if (since && archive_.directory().manifest().base &&
      (!through || *since <= second_of(*through))) {
    since.reset();
  }
  if (since > second_of(now)) since.reset();
  archive_.begin_generation(base, position.earlier, since.value_or(second_of(now)), reason);
  archive_.commit(position.text(), since ? Instant{*since} : std::optional<Instant>{});
  copier_.emplace(archive_, view_.parts[index_], position, since ? Instant{*since} : archive_.now(),
                  since.has_value());
}

Outcome DirectoryMirror::catch_up() {
  for (;;) {
    const bool is_last = index_ + 1 == view_.parts.size();
    const Outcome outcome = copier_->copy(is_last && !new_views_.has_news(), tick_);
    if (is_last || outcome == Outcome::diverged) return outcome;
    // Never append across a break.
    if (outcome != Outcome::caught_up) return Outcome::damaged;
    ++index_;
    copier_->advance_to(view_.parts[index_], view_.parts.size() - index_ - 1);
  }
}

bool DirectoryMirror::continues(const View& next) const {
  if (next.parts.size() < view_.parts.size() || !is_whole(next.parts)) return false;
  for (std::size_t i = 0; i < view_.parts.size(); ++i) {
    const FileInfo& known = *view_.parts[i].info;
    const FileInfo& found = *next.parts[i].info;
    if (known.id != found.id ||
        (i < first_incr() && (known.size != found.size || known.modified != found.modified))) {
      return false;
    }
  }
  return true;
}

/// As by a conversion for another server, which leaves the manifest as it is.
bool DirectoryMirror::is_base_replaced() const {
  const Part* const base = view_.base();
  const auto now = base != nullptr
                       ? with_origin(Origin::source, [&] { return files_.info(base->path); })
                       : std::nullopt;
  return now && now->id != base->info->id;
}

std::string DirectoryMirror::step(bool counts_idle_time) {
  poll_source();
  Outcome outcome = catch_up();
  while (auto next = new_views_.take()) {
    if (outcome != Outcome::diverged && continues(*next)) {
      view_ = std::move(*next);
    } else {
      catch_up();  // The old incr may have grown until this very manifest came.
      attach(std::move(*next));
    }
    outcome = catch_up();
  }
  const bool is_new_second = second_of(copier_->known_until()) != second_of(last_idle_check_);
  if (outcome == Outcome::diverged || (is_new_second && is_base_replaced())) {
    attach(pin_source(files_, view_.location));
    outcome = catch_up();
  }
  if (outcome == Outcome::damaged) {
    return fmt::format("{} is damaged at offset {}, and nothing after that is archived; run: {}",
                       view_.parts[index_].path, copier_->position().offset,
                       Remedy{Cure::check, view_.location});
  }
  // With AOF switched off a server writes nothing here, though its data changes.
  const Instant known_until = copier_->known_until();
  if (second_of(std::exchange(last_idle_check_, known_until)) != second_of(known_until) &&
      counts_idle_time &&
      (!archive_.through() ||
       files_.is_open(view_.parts.back().path, Access::write) != Answer::no)) {
    archive_.note_idle(known_until);
  }
  return {};
}

ByteCount bytes_behind(const View& source, std::string_view position) {
  const auto place = DirectoryPosition::parse(position);
  const auto index = place ? index_of_incr(source, place->incr_seq) : std::nullopt;
  if (!index || source.parts[*index].end() < place->offset) return total_size(source.parts);
  ByteCount behind = 0;
  for (const Part& part : std::span{source.parts}.subspan(*index)) behind += part.size();
  return behind - place->offset.value();
}

}  // namespace aofkit
