#include <algorithm>
#include <array>
#include <map>

#include <aofkit/aofdir/codec/read_window.h>
#include <aofkit/archive/store/layout/cover.h>
#include <aofkit/archive/store/ship/part_upload.h>

namespace aofkit {
namespace {

constexpr std::size_t kJoinedAtOnce = 32;
// Each round stores its bytes once more, which is worth it only where pieces are small.
constexpr std::array kLargestJoins{kMiB, kLargestPiece};

std::string bytes_before(const LocalPart& source, Offset end) {
  // Enough for the checksum in a mark, or the time in an idle note.
  const ByteCount size = std::min<ByteCount>(end.value(), 512);
  return size == 0 ? "" : read_bytes(*source.part.open(), end - size, size);
}

}  // namespace

Cutter::Cutter(const LocalPart& local, const Cut& from) : last_(from) {
  if (local.unmarked_reach) return;
  marks_ = scan_marks(*local.part.open(), from.at);
  marks_.has_commands = marks_.found_wrong_crc = false;
  if (marks_.end == from.at) last_.reach = reach_at_mark();
}

Reach Cutter::reach_at_mark() const {
  const auto through = marks_.last ? marks_.last->through : std::nullopt;
  return {std::clamp(marks_.highest_stamp.value_or(UnixTime{}), UnixTime{}, unix_time(0xFFFF'FFFF)),
          through.value_or(Instant{})};
}

void Cutter::find_next_mark(const File& file, Offset end) {
  marks_.found_wrong_crc = false;
  for (ByteCount reach = kLargestPiece; marks_.end <= last_.at && !marks_.found_wrong_crc;
       reach *= 2) {
    const Offset until = std::min(last_.at + reach, end);
    marks_ = scan_marks(file, until, {}, marks_);
    if (until == end) break;
  }
}

std::optional<Cut> Cutter::next(const LocalPart& local) {
  const Offset end = local.part.end();
  if (last_.at >= end) return std::nullopt;
  const auto file = local.part.open();
  if (!local.unmarked_reach && marks_.end <= last_.at) find_next_mark(*file, end);
  // Where no mark accounts for the rest of a sealed part, its own checksum does.
  const bool goes_to_the_end =
      local.unmarked_reach ||
      (marks_.end <= last_.at && local.sealed_crc && !marks_.found_wrong_crc);
  const Offset goal = goes_to_the_end ? end : marks_.end;
  if (goal <= last_.at) return std::nullopt;
  if (!goes_to_the_end && goal - last_.at <= kLargestPiece) {
    return last_ = {goal, marks_.crc, reach_at_mark()};
  }
  Cut cut{std::min(goal, last_.at + kLargestPiece), last_.crc};
  cut.crc.add(*file, {last_.at, cut.at});
  if (cut.at == end && local.sealed_crc && cut.crc != *local.sealed_crc) return std::nullopt;
  if (cut.at == end && local.unmarked_reach) cut.reach = *local.unmarked_reach;
  return last_ = cut;
}

bool Cutter::has_met_damage(const LocalPart& local) const {
  if (last_.at >= local.part.end()) return false;
  const auto file = local.part.open();
  return is_damaged_after(marks_, *file, local.part.end()) ||
         has_foreign_writes_after(marks_, *file);
}

std::vector<Joinable> joined_with(std::vector<Joinable> tail, Joinable next, Offset end) {
  while (next.joins < kLargestJoins.size() && tail.size() >= kJoinedAtOnce - 1) {
    const auto first = tail.end() - (kJoinedAtOnce - 1);
    const bool are_alike = std::all_of(
        first, tail.end(), [&next](const Joinable& piece) { return piece.joins <= next.joins; });
    if (!are_alike || end - first->begin.at > kLargestJoins.at(next.joins)) break;
    next = {first->begin, first->crc, static_cast<std::uint8_t>(next.joins + 1)};
    tail.erase(first, tail.end());
  }
  tail.push_back(next);
  if (tail.size() > kLongestTail) tail.erase(tail.begin());
  return tail;
}

PartUpload::PartUpload(const LocalGeneration& local, std::size_t index,
                       std::span<const Piece> stored)
    : stored_(stored.begin(), stored.end()) {
  const LocalPart& source = local.parts[index];
  // A sealed part that is all there need not be read, and may even be damaged here by now.
  const auto is_sealed_end = [&](const Piece& piece) {
    return source.sealed_crc && piece.end.print == local.print_of(*source.sealed_crc);
  };
  const auto last = source.sealed_crc ? std::find_if(stored.rbegin(), stored.rend(), is_sealed_end)
                                      : stored.rend();
  if (last != stored.rend() && !cover_of(stored, last->end).hole) {
    tip_ = last->end;
    tip_crc_ = *source.sealed_crc;
    reach_ = last->reach;
  } else if (source.part.info) {
    resume(local, source);
  }
}

void PartUpload::resume(const LocalGeneration& local, const LocalPart& source) {
  const auto file = source.part.open();
  ReadWindow window{*file, {Offset{}, source.part.end()}};
  std::map<Offset, Crc64> crcs{{Offset{}, Crc64{}}};
  Cut read;
  for (const Joint& joint : reachable_joints(stored_)) {
    for (std::string_view bytes;
         read.at < joint.at &&
         !(bytes = window.from(read.at).substr(0, joint.at - read.at)).empty();
         read.at += bytes.size()) {
      read.crc.add(bytes);
    }
    if (read.at != joint.at || local.print_of(read.crc) != joint.print) continue;
    tip_ = joint;
    crcs[joint.at] = tip_crc_ = read.crc;
  }
  const std::vector<Piece> pieces = cover_of(stored_, tip_).pieces;
  for (const Piece& piece : std::span{pieces}.last(std::min(pieces.size(), kLongestTail))) {
    tail_.push_back({piece.begin, crcs.at(piece.begin.at), piece.joins});
  }
  if (!pieces.empty()) reach_ = pieces.back().reach;
  cutter_ = Cutter{source, {tip_.at, tip_crc_, reach_}};
  last_bytes_ = bytes_before(source, tip_.at);
}

bool PartUpload::is_whole(const LocalPart& source) const {
  return source.sealed_crc ? tip_crc_ == *source.sealed_crc
                           : tip_.at == source.part.end() && !source.is_known_damaged;
}

bool PartUpload::is_cut_short(const LocalPart& local) const {
  return (!local.is_open || local.is_known_damaged || has_met_damage_) && !is_whole(local);
}

void PartUpload::require_unchanged(const LocalPart& source) const {
  if (source.part.end() < tip_.at || bytes_before(source, tip_.at) != last_bytes_) {
    throw SourceChanged{source.part.path};
  }
}

void PartUpload::ship(const LocalGeneration& local, std::size_t index, Uploader& uploader,
                      const PartRound& round) {
  const LocalPart& source = local.parts[index];
  if (source.unmarked_reach && source.part.size() == 0) reach_ = *source.unmarked_reach;
  if (has_ended_ || !source.part.info || (source.sealed_crc && is_whole(source))) return;
  require_unchanged(source);
  Cutter cutter = cutter_;
  Joint begin = tip_;
  Crc64 crc = tip_crc_;
  std::vector<Joinable> tail = tail_;
  auto cut = cutter.next(source);
  const bool is_idle = !cutter.take_has_commands() && second_of(reach_.through) > reach_.stamp;
  if (round.skips_idle_notes && is_idle && cut && cut->at == source.part.end()) return;

  while (cut) {
    const Cutter at_cut = cutter;
    const auto following = cutter.next(source);
    const Joint end{cut->at, local.print_of(cut->crc)};
    tail = joined_with(std::move(tail), {begin, crc}, cut->at);
    Upload upload{
        local.key_of(index),
        {.begin = tail.back().begin, .end = end, .reach = cut->reach, .joins = tail.back().joins},
        source.part.open(),
        tail.back().crc,
        cut->crc};
    if (!following && round.extends != Revision{}) {
      // It makes all before it count, so they must be there.
      uploader.finish();
      upload.piece.extends = round.extends;
    }
    const bool is_there = following && std::ranges::any_of(stored_, [&](const Piece& piece) {
                            return piece.end == end && piece.begin == begin;
                          });
    uploader.send(is_there ? std::nullopt : std::optional{std::move(upload)},
                  [this, at_cut, end, tail, bytes = bytes_before(source, end.at)] {
                    cutter_ = at_cut;
                    cutter_.take_has_commands();
                    tip_ = end;
                    tip_crc_ = at_cut.last().crc;
                    reach_ = at_cut.last().reach;
                    tail_ = tail;
                    last_bytes_ = bytes;
                  });
    begin = end;
    crc = cut->crc;
    cut = following;
    if (cut) round.between_pieces();
  }
  uploader.finish();
  stored_ = {};
  has_ended_ = !source.is_open;
  has_met_damage_ = source.is_open && cutter.has_met_damage(source);
  // In a live archive, a batch that was taken back and written anew looks the same.
  if (has_met_damage_ && !local.is_at_rest && !source.is_known_damaged) {
    throw SourceChanged{source.part.path};
  }
}

}  // namespace aofkit
