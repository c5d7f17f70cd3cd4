#include <algorithm>

#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/archive/store/layout/generation_order.h>
#include <aofkit/archive/store/layout/versions.h>
#include <aofkit/archive/store/ship/store_writer.h>
#include <aofkit/core/format.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

/// Its end counts, and not a time that it passed through while its clock was wrong.
std::optional<Instant> end_by_names(const ListedGeneration& listed) {
  const auto version = leading_version(versions_in(listed, listed.markers));
  return version ? version->through() : reach_by_names(listed);
}

}  // namespace

void require_keys_if_encrypted(const ObjectStore& store, const Catalog& catalog,
                               std::span<const AgeRecipient> recipients) {
  if (!catalog.has_encrypted_data || !recipients.empty()) return;
  throw Error(
      ErrorKind::refused,
      "is encrypted, and without --encrypt-to the data would go there in the clear",
      {.file = store.url(),
       .advice = "add --encrypt-to with its public key; for a plain store use another prefix",
       .origin = Origin::store});
}

Destination destination_in(ObjectStore& store, const Catalog& catalog,
                           const StoreWriterOptions& options) {
  Destination destination{store, options.recipients, options.dry_run};
  for (const auto& notes : catalog.notes) {
    destination.turn =
        std::max(destination.turn, std::ranges::max(notes.second, {}, &ReachNote::turn).turn);
  }
  for (const auto& listed : catalog.generations) {
    destination.furthest =
        std::max(destination.furthest, reach_by_names(listed.second).value_or(Instant{}));
  }
  return destination;
}

StoreWriter::StoreWriter(ObjectStore& store, StoreWriterOptions options)
    : options_(std::move(options)),
      catalog_(Catalog::of(store)),
      destination_(destination_in(store, catalog_, options_)) {
  catalog_.notes.clear();
  options_.on_listed(catalog_);
  require_keys_if_encrypted(store, catalog_, options_.recipients);
}

GenerationUpload& StoreWriter::upload_of(const LocalGeneration& local) {
  if (!uploads_.contains(local.folder)) {
    // An archive that was away can bring back a generation that the store has.
    if (!is_listing_fresh_) {
      catalog_.generations = Catalog::of(destination_.store, local.folder).generations;
    }
    const bool is_listed = catalog_.generations.contains(local.folder);
    uploads_.try_emplace(local.folder, destination_, local.folder,
                         catalog_.whole(destination_.store, local.folder));
    generations_known_ += is_listed ? 0 : 1;
    catalog_.generations.erase(local.folder);
  }
  return uploads_.at(local.folder);
}

bool StoreWriter::is_past_keeping(std::size_t index,
                                  const std::vector<LocalGeneration>& all) const {
  if (!options_.keep || index + 1 == all.size() || all[index].is_kept_by_tier) return false;
  const auto later = std::span{all}.subspan(index + 1);
  const auto needed_until = keys_of(later.front().parts.front().part.entry).from;
  // After a break or a step of the clock, the store's own retention must be the judge.
  return needed_until && *needed_until <= options_.clock->now() - *options_.keep &&
         std::ranges::all_of(later, &LocalGeneration::is_plain_sequel);
}

std::optional<Marker> StoreWriter::newest_marker() const {
  const auto past_end = [now = options_.clock->now()](const auto& listed) {
    const auto end = end_by_names(listed.second);
    return end <= now ? end : std::nullopt;
  };
  const auto newest = std::ranges::max_element(catalog_.generations, {}, past_end);
  if (newest == catalog_.generations.end() || !past_end(*newest)) return std::nullopt;
  return marker_in(newest->first);
}

std::optional<Marker> StoreWriter::marker_in(const std::string& folder) const {
  const FolderReading reading =
      FolderReading::of(destination_.store, folder, catalog_.whole(destination_.store, folder));
  return reading.stored ? std::optional{reading.stored->marker} : std::nullopt;
}

/// If the store has this very generation under other keys, only what came before that one counts.
void StoreWriter::note_other_keys(const LocalGeneration& oldest) {
  const ArchiveKeys keys = keys_of(oldest.parts.front().part.entry);
  if (!keys.taken || !uploads_.contains(oldest.folder) || upload_of(oldest).is_marked()) return;
  for (const auto& [folder, listed] : catalog_.generations) {
    if (listed.from != keys.from || end_by_names(listed) < Instant{*keys.taken}) continue;
    const auto marker = marker_in(folder);
    if (marker && marker->base_keys().taken == keys.taken) destination_.others_end = marker->after;
  }
}

/// Of the listed generations that this writer has not taken up.
void StoreWriter::note_others(const std::vector<LocalGeneration>& all) {
  for (const auto& [folder, listed] : catalog_.generations) {
    const auto end = end_by_names(listed);
    if (end <= options_.clock->now()) {
      destination_.others_end = std::max(destination_.others_end, end.value_or(Instant{}));
    } else if (const auto reach = reach_by_names(listed)) {
      destination_.outdated[folder] = *reach;
    }
  }
  if (!all.empty()) note_other_keys(all.front());
  // Their pieces are of no further use.
  catalog_.generations.clear();
  is_listing_fresh_ = false;
}

std::vector<Error> StoreWriter::ship(const std::vector<LocalGeneration>& all, const Round& round) {
  std::vector<const LocalGeneration*> order;
  std::ptrdiff_t marked = 0;
  for (std::size_t index = 0; index < all.size(); ++index) {
    const LocalGeneration& local = all[index];
    if (finished_.contains(local.folder)) continue;
    const bool is_marked = upload_of(local).is_marked();
    if (!local.is_current() && upload_of(local).is_set_aside()) {
      finished_.insert(local.folder);
      continue;
    }
    if (is_marked || !is_past_keeping(index, all)) {
      order.insert(order.begin() + marked, &local);
    } else {
      finished_.insert(local.folder);
    }
    marked += is_marked ? 1 : 0;
  }
  note_others(all);

  std::vector<Error> damage;
  for (const LocalGeneration* const local : order) {
    GenerationUpload& upload = upload_of(*local);
    Round its_round = round;
    if (upload.is_marked()) its_round.is_overdue = [] { return false; };
    try {
      upload.ship(*local, its_round, *options_.clock);
      if (local == &all.back()) end_ = upload.end();
    } catch (const Error& error) {
      if (error.kind() != ErrorKind::damaged || error.context().origin != Origin::archive) throw;
      damage.push_back(error);
    }
    if (upload.is_cut_short()) {
      damage.emplace_back(
          ErrorKind::damaged, "its generation is damaged, and is shipped only up to there",
          ErrorContext{.file = local->parts.front().part.path, .origin = Origin::archive});
    }
    if (local->is_current()) continue;
    finished_.insert(local->folder);
    if (upload.is_marked()) stored_.insert(local->folder);
  }

  if (end_) destination_.announce_newest(end_->folder, end_->through);

  std::set<std::string_view> present;
  for (const LocalGeneration& local : all) present.insert(local.folder);
  const auto is_gone = [&present](const std::string& folder) { return !present.contains(folder); };
  std::erase_if(finished_, is_gone);
  std::erase_if(stored_, is_gone);
  std::erase_if(destination_.noted, [&](const auto& noted) { return is_gone(noted.first); });
  std::erase_if(uploads_, [&](const auto& upload) {
    return finished_.contains(upload.first) || is_gone(upload.first);
  });
  return damage;
}

void StoreWriter::note_dropped(const std::vector<std::string>& folders) {
  for (const std::string& folder : folders) stored_.erase(folder);
}

bool StoreWriter::keep_up(const std::vector<LocalGeneration>& all) {
  const auto marked_upload = [this](const LocalGeneration& local) {
    const auto found = uploads_.find(local.folder);
    return found != uploads_.end() && found->second.is_marked() ? &found->second : nullptr;
  };
  if (all.empty() || !all.back().is_current()) return false;
  LocalGeneration newest = all.back();
  if (marked_upload(newest) == nullptr && all.size() > 1 && newest.follows &&
      !keys_of(newest.parts.front().part.entry).break_reason) {
    newest = all[all.size() - 2];
    newest.parts.insert(newest.parts.end(), all.back().parts.begin() + 1, all.back().parts.end());
  }
  GenerationUpload* const upload = marked_upload(newest);
  if (upload == nullptr) return false;
  upload->ship(newest, {.skips_idle_notes = true}, *options_.clock);
  end_ = upload->end();
  return true;
}

ByteCount StoreWriter::unshipped_bytes(const std::vector<LocalGeneration>& all) const {
  ByteCount bytes = 0;
  for (const LocalGeneration& local : all) {
    if (const auto found = uploads_.find(local.folder); found != uploads_.end()) {
      bytes += found->second.unshipped_bytes(local);
    } else if (!finished_.contains(local.folder)) {
      for (const LocalPart& part : local.parts) bytes += part.part.size();
    }
  }
  return bytes;
}

}  // namespace aofkit
