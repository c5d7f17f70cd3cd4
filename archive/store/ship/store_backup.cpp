#include <array>

#include <unistd.h>

#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/archive/restore/restore_point.h>
#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/archive/store/retention/store_retention.h>
#include <aofkit/archive/store/ship/directory_copy.h>
#include <aofkit/archive/store/ship/read_back.h>
#include <aofkit/archive/store/ship/store_backup.h>
#include <aofkit/archive/store/ship/writer_beacon.h>
#include <aofkit/archive/timeline.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit {
namespace {

std::string place_on_this_host(const Path& dir) {
  std::array<char, 256> host{};
  ::gethostname(host.data(), host.size() - 1);
  return fmt::format("{}:{}", host.data(), dir.string());
}

void read_back(ObjectStore& store, const ShippedEnd& end, Plan& plan) {
  const StoreReading reading = read_store_back(store, end);
  if (reading.fault && !reading.is_only_outranked) {
    throw Error(
        ErrorKind::failed,
        "the store does not give back what was shipped: " + reading.fault->cause(),
        {.file = reading.fault->context().file,
         .advice = "run the command again; if that fails too, this store cannot be relied on",
         .origin = Origin::store});
  }
  if (reading.fault) plan.warnings.emplace_back(reading.fault->what());
  for (const auto& damage : reading.damaged_history) {
    plan.warnings.emplace_back(damage.second.what());
  }
}

std::vector<LocalGeneration> all_of_archive(const View& view, const StoreWriterOptions& options) {
  if (view.manifest_error) view.require_complete();
  require_known_archive_version(view.manifest);
  std::vector<LocalGeneration> all =
      local_generations_of(view, options.recipients, options.rules.tiers);
  if (view.manifest.base && (all.empty() || !all.back().is_current())) view.require_complete();
  if (all.empty() || !all.back().is_current()) {
    throw Error(ErrorKind::failed, "this archive has no generation yet",
                {.file = view.location.dir, .advice = "wait for aofd to copy the first base"});
  }
  all.back().is_at_rest = !written_until(view, options.clock->now());
  return all;
}

void note_shipped(StoreBackup& result, const std::string& what, const ObjectStore& store,
                  const StoreWriterOptions& options) {
  if (result.shipped.objects == 0) return;
  result.plan.steps.push_back(
      fmt::format("ship {} of {} to {}, {}{}", format_size(result.shipped.bytes), what,
                  Path{store.url()}, options.recipients.empty() ? "not encrypted" : "encrypted",
                  options.dry_run ? ""
                                  : fmt::format(": {} in {}", format_size(result.shipped.stored),
                                                counted(result.shipped.objects, "object"))));
}

/// Under the same keys a folder keeps its name, so that its archive's writer finds it. Under other
/// keys it gets a name of its own, since a folder has one set of them.
std::string folder_in_copy(const std::string& folder, std::vector<std::string> old_keys,
                           std::vector<std::string> new_keys) {
  std::ranges::sort(old_keys);
  std::ranges::sort(new_keys);
  const auto name = parse_object_name(fmt::format("{}{}/base", kStoreRoot, folder));
  if (old_keys == new_keys || !name) return folder;
  return generation_folder(name->from,
                           short_digest(fmt::format("{} {}", folder, fmt::join(new_keys, ""))));
}

Marker marker_in_copy(const StoredGeneration& generation, const GenerationOrder& order,
                      const std::vector<std::string>& keys) {
  Marker marker = generation.marker;
  marker.recipients = keys;
  if (marker.follows) {
    marker.follows->generation =
        folder_in_copy(marker.follows->generation, generation.marker.recipients, keys);
  }
  marker.outdates.clear();
  for (const StoredGeneration& earlier : order.generations) {
    if (generation.marker.outdates.empty() || &earlier == &generation) break;
    if (!generation.marker.outdates.contains(earlier.folder)) continue;
    marker.outdates[folder_in_copy(earlier.folder, earlier.marker.recipients, keys)] =
        earlier.through();
  }
  return marker;
}

/// Puts the pieces that `listed` lacks, and then the marker unless it has that very one.
void copy_generation(StoreReader& source, const StoredGeneration& generation, const Marker& marker,
                     const std::string& folder, const ListedGeneration& listed,
                     Destination& destination, const Progress& progress) {
  const WriterId writer{short_digest(random_bytes(16))};
  Uploader uploader{destination, folder, writer};
  for (std::size_t index = 0; index < marker.parts.size(); ++index) {
    const PartKey key = marker.key_of(index);
    std::set<std::pair<Joint, Joint>> present;
    for (const Piece& piece : listed.pieces_of(key)) present.emplace(piece.begin, piece.end);
    std::shared_ptr<const File> file;
    for (Piece piece : generation.covers[index].pieces) {
      if (present.contains({piece.begin, piece.end})) continue;
      if (!file) file = source.open(generation.folder, key);
      piece.extends = {};
      uploader.send(Upload{key, piece, file}, [] {});
      // A store's file fetches ahead only while it is read in order.
      uploader.finish();
      if (progress) progress(destination.shipped.bytes, 0);
    }
  }
  const std::string text = write_marker(marker);
  if (std::ranges::count(listed.markers, short_digest(text), &MarkerName::digest) >= 2) return;
  Revision last;
  for (const MarkerName& name : listed.markers) last = std::max(last, name.revision);
  destination.put_marker(
      folder, {last + 1, marker.through(), marker.parts.back().tip.print, {}, writer}, text);
}

}  // namespace

StoreBackup backup_to_store(FileSystem& files, const Location& source, ObjectStore& store,
                            const StoreBackupOptions& options) {
  StoreBackup result;
  StoreWriter store_writer{store, options.store_writer};
  const Instant now = options.store_writer.clock->now();
  const View view = view_to_restore(files, source, false, result.plan.warnings);
  const bool has_history = is_archive(view.manifest);
  const std::vector<LocalGeneration> all =
      has_history
          ? all_of_archive(view, options.store_writer)
          : std::vector{directory_copy_of(
                view, options.source.empty() ? place_on_this_host(source.dir) : options.source, now,
                store_writer.newest_marker(), options.progress, result.plan.warnings)};
  const ByteCount total = store_writer.unshipped_bytes(all);
  const std::vector<Error> damage =
      store_writer.ship(all, {.is_last = true, .progress = part_of(options.progress, 0, total)});
  if (!damage.empty()) {
    throw Error(
        ErrorKind::damaged, damage.front().cause() + "; all the rest is shipped",
        {.file = damage.front().context().file, .advice = Remedy{Cure::check, source}.text()});
  }
  if (!options.store_writer.dry_run) {
    if (!store_writer.last_turn()) put_turn_zero(store);
    read_back(store, store_writer.end().value(), result.plan);
  }

  result.shipped = store_writer.shipped();
  result.generations = all.size();
  if (!has_history && !view.history.empty()) {
    result.plan.warnings.emplace_back(
        "only an archive's history is shipped, so this directory's is left out");
  }
  if (has_history && generations_of(view).size() > all.size()) {
    result.plan.warnings.emplace_back("a generation that lacks its base is left out");
  }
  note_shipped(result, has_history ? counted(all.size(), "generation") : "the newest state", store,
               options.store_writer);
  return result;
}

StoreBackup backup_to_store(StoreReader& source, ObjectStore& store,
                            const StoreBackupOptions& options) {
  const StoreWriterOptions& writing = options.store_writer;
  Catalog catalog = Catalog::of(store);
  require_keys_if_encrypted(store, catalog, writing.recipients);
  Destination destination = destination_in(store, catalog, writing);
  std::vector<std::string> keys;
  keys.reserve(writing.recipients.size());
  for (const AgeRecipient& recipient : writing.recipients) keys.push_back(recipient.nickname());
  const GenerationOrder& order = source.order();
  const auto expired =
      writing.keep ? expired_in(store, order, *writing.keep, writing.clock->now(), writing.rules)
                   : std::vector<std::size_t>{};
  StoreBackup result;
  ShippedEnd end;
  for (std::size_t index = 0; index < order.generations.size(); ++index) {
    const StoredGeneration& generation = order.generations[index];
    if (!generation.is_whole() || std::ranges::count(expired, index) > 0) continue;
    const Marker marker = marker_in_copy(generation, order, keys);
    const std::string folder =
        folder_in_copy(generation.folder, generation.marker.recipients, keys);
    const ListedGeneration listed = catalog.whole(store, folder);
    // What this store's own retention has thinned stays so.
    if (const FolderReading there = FolderReading::of(store, folder, listed);
        index + 1 < order.generations.size() &&
        (there.cold || (there.stored && there.stored->is_thinned() && there.stored->is_whole()))) {
      continue;
    }
    copy_generation(source, source.completed(generation), marker, folder, listed, destination,
                    options.progress);
    end = {folder, marker.parts.back().seq, marker.parts.back().tip, marker.through()};
    ++result.generations;
  }
  if (result.generations > 0) destination.announce_newest(end.folder, end.through);
  if (!writing.dry_run && !catalog.last_turn && result.generations > 0) put_turn_zero(store);
  if (!std::ranges::all_of(order.generations, &StoredGeneration::is_whole)) {
    const Error damage = source.problems().at(0);
    throw Error(ErrorKind::damaged, damage.cause() + "; the whole generations are shipped",
                damage.context());
  }
  if (!writing.dry_run) read_back(store, end, result.plan);
  if (keys.empty() && !order.generations.back().marker.recipients.empty()) {
    result.plan.warnings.emplace_back(
        "the source is encrypted, and without --encrypt-to the copy is not");
  }
  result.shipped = destination.shipped;
  note_shipped(result, counted(result.generations, "generation"), store, writing);
  return result;
}

}  // namespace aofkit
