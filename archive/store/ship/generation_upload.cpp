#include <algorithm>

#include <aofkit/aofdir/codec/rdb.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/archive/store/ship/generation_upload.h>

namespace aofkit {
namespace {

std::string rdb_header_of(const Part& part) {
  return part.info && part.format == PartFormat::rdb
             ? read_bytes(*part.open(), Offset{}, std::min<ByteCount>(part.size(), kRdbHeaderSize))
             : "";
}

}  // namespace

GenerationUpload::GenerationUpload(Destination& destination, std::string folder,
                                   ListedGeneration listed)
    : destination_(destination),
      folder_(std::move(folder)),
      listed_(std::move(listed)),
      writer_(WriterId{short_digest(random_bytes(16))}) {
  for (const MarkerName& marker : listed_.markers) {
    last_revision_ = std::max(last_revision_, marker.revision);
  }
  for (const auto& part : listed_.pieces) {
    for (const Piece& piece : part.second) last_revision_ = std::max(last_revision_, piece.extends);
  }
  std::vector<Error> problems;
  std::optional<StoredGeneration> stored;
  try {
    stored = read_generation(destination.store, folder_, listed_, problems);
    is_set_aside_ = stored && stored->is_thinned();
  } catch (const ColdObject&) {
    is_set_aside_ = true;
  }
  if (stored) {
    const Marker& theirs = stored->marker;
    their_end_ = {theirs.key_of(theirs.parts.size() - 1), theirs.parts.back().tip};
  }
  // A new marker takes the place of one that is damaged.
  if (stored && problems.empty()) marked_ = std::move(stored->marker);
}

Marker GenerationUpload::describe(const LocalGeneration& local) const {
  Marker marker{local.names.appendfilename, local.names.appenddirname};
  for (const AgeRecipient& recipient : destination_.recipients) {
    marker.recipients.push_back(recipient.nickname());
  }
  // Retention may have taken the generation before off the disk since.
  marker.follows = local.follows || !marked_ ? local.follows : marked_->follows;
  if (!marker.follows) {
    marker.after = marked_ ? marked_->after : local.after.value_or(destination_.others_end);
  }
  marker.outdates = destination_.outdated;
  marker.is_at_rest = local.is_at_rest;
  for (std::size_t index = 0; index < local.parts.size(); ++index) {
    const LocalPart& source = local.parts[index];
    const PartUpload& upload = parts_.at(local.key_of(index));
    const std::string header =
        index > 0 ? "" : (marked_ ? marked_->parts.front().rdb_header : rdb_header_of(source.part));
    marker.parts.push_back({source.part.entry.seq, header, source.part.entry.extra, upload.tip(),
                            upload.reach(), upload.is_cut_short(source)});
    if (marker.parts.back().is_cut_short) return marker;
  }
  // The incr that became the next generation's stays listed, since that one may not be there yet.
  if (!local.is_current() && marked_) {
    const Seq last = marker.parts.back().seq;
    std::copy_if(marked_->parts.begin() + 1, marked_->parts.end(), std::back_inserter(marker.parts),
                 [last](const MarkedPart& part) { return part.seq > last; });
  }
  return marker;
}

bool GenerationUpload::can_extend(const LocalGeneration& local) const {
  const auto is_as_marked = [](const MarkedPart& marked, const LocalPart& source) {
    return marked.seq == source.part.entry.seq && marked.keys == source.part.entry.extra &&
           !marked.is_cut_short;
  };
  return is_own_marker_ && local.is_current() &&
         std::ranges::equal(marked_->parts, local.parts, is_as_marked);
}

bool GenerationUpload::is_news(const Marker& marker) const {
  return !marked_ || marker.follows != marked_->follows || marker.parts != marked_->parts ||
         (marker.is_at_rest && !marked_->is_at_rest);
}

ShippedEnd GenerationUpload::end() const {
  const MarkedPart& last = marked_->parts.back();
  return {folder_, last.seq, last.tip, marked_->through(), last.is_cut_short};
}

void GenerationUpload::put_marker(const Marker& marker) {
  // If the answer is lost, it is not known which marker is the newest.
  is_own_marker_ = false;
  destination_.put_marker(
      folder_,
      {last_revision_ += 1, marker.through(), marker.parts.back().tip.print, parent_, writer_},
      write_marker(marker));
  marked_ = marker;
  is_own_marker_ = true;
  has_extensions_ = false;
}

void GenerationUpload::ship(const LocalGeneration& local, const Round& round, const Clock& clock) {
  const bool extends = can_extend(local);
  Uploader uploader{destination_, folder_, writer_};
  const auto between_pieces = [&] {
    if (round.progress) round.progress(destination_.shipped.bytes, 0);
    if (!round.is_overdue()) return;
    uploader.finish();
    round.keep_up();
  };
  bool is_cut_short = false;
  for (std::size_t index = 0; index < local.parts.size() && !is_cut_short; ++index) {
    const LocalPart& source = local.parts[index];
    const PartKey key = local.key_of(index);
    if (!parts_.contains(key)) {
      const auto pieces = listed_.pieces_of(key);
      const Joint start = parts_.emplace(key, PartUpload{local, index, pieces}).first->second.tip();
      // Pieces of a writer whose markers are lost may lie between the two.
      if (their_end_ && their_end_->first == key && leads_to(pieces, their_end_->second, start)) {
        parent_ = their_end_->second.print;
      }
    }
    listed_.pieces.erase(key);
    PartUpload& upload = parts_.at(key);
    upload.ship(local, index, uploader,
                {extends && source.is_open ? last_revision_ : Revision{},
                 extends && round.skips_idle_notes, between_pieces});
    is_cut_short = upload.is_cut_short(source);
    if (is_cut_short && index == 0) {
      throw Error(ErrorKind::damaged,
                  "its content no longer has the CRC64 that the manifest gives, so its generation "
                  "is not shipped",
                  {.file = source.part.path,
                   .advice = Remedy{Cure::check, Operand{source.part.path.parent_path()}}.text(),
                   .origin = Origin::archive});
    }
  }
  Marker marker = describe(local);
  if (extends && marker.parts.size() == marked_->parts.size() &&
      marked_->parts.back().tip != marker.parts.back().tip) {
    marked_->parts.back().tip = marker.parts.back().tip;
    marked_->parts.back().reach = marker.parts.back().reach;
    marked_->is_at_rest = false;
    has_extensions_ = true;
  }
  marker.shipped = std::max(clock.now(), Instant{});
  if (is_news(marker) || (has_extensions_ && (round.is_last || !local.is_current()))) {
    put_marker(marker);
  }
}

bool GenerationUpload::is_cut_short() const {
  return marked_ && marked_->parts.back().is_cut_short;
}

ByteCount GenerationUpload::unshipped_bytes(const LocalGeneration& local) const {
  ByteCount bytes = 0;
  for (std::size_t index = 0; index < local.parts.size(); ++index) {
    const auto found = parts_.find(local.key_of(index));
    const Offset end = local.parts[index].part.end();
    bytes += end - std::min(end, found == parts_.end() ? Offset{} : found->second.tip().at);
  }
  return bytes;
}

}  // namespace aofkit
