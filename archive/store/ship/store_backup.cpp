#include <array>

#include <unistd.h>

#include <aofkit/aofdir/claim.h>
#include <aofkit/aofdir/codec/record_reader.h>
#include <aofkit/aofdir/convert/rdb_flaws.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scan/soundness.h>
#include <aofkit/archive/restore/restore_point.h>
#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/archive/store/retention/store_retention.h>
#include <aofkit/archive/store/ship/local_generation.h>
#include <aofkit/archive/store/ship/read_back.h>
#include <aofkit/archive/store/ship/store_backup.h>
#include <aofkit/archive/store/ship/writer_beacon.h>
#include <aofkit/archive/timeline.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/archive/timeline/provenance.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

/// The highest stamp in each range; nothing if one goes back, or lies ahead of `now`.
std::optional<std::vector<UnixTime>> orderly_stamps(const std::vector<PartRange>& ranges,
                                                    UnixTime now) {
  std::vector<UnixTime> highest;
  UnixTime last;
  for (const PartRange& range : ranges) {
    if (!range.part.is_snapshot()) {
      const auto file = range.part.open();
      RecordReader reader{*file, {range.commands_begin, range.end}};
      while (const Record* const record = reader.next()) {
        if (record->kind == RecordKind::stamp &&
            (record->time < std::exchange(last, record->time) || last > now)) {
          return std::nullopt;
        }
        reader.skip_plain(range.end);
      }
    }
    highest.push_back(last);
  }
  return highest;
}

/// The first of the seconds up to `now` that the current generation serves without a gap.
std::optional<UnixTime> start_of_stamped_window(const View& view, UnixTime now) {
  if (view.parts.front().is_legacy || view.parts.front().is_dump) return std::nullopt;
  const Chronology chronology = chronology_of(view, {now, true});
  if (!chronology.has_times || chronology.periods.back().serves.empty()) return std::nullopt;
  const TimeRange& last = chronology.periods.back().serves.back();
  return last.holds(now) ? std::optional{last.from} : std::nullopt;
}

LocalPart empty_part(Seq seq) {
  return {.part = {.entry = {.seq = seq}}, .unmarked_reach = Reach{}};
}

/// The newest state of a directory that is no archive, or of one file, as a generation of its own.
/// It is verified first. It serves the second of `now` and, where the server's stamps are in order,
/// the earlier ones since its base. What is left out is added to `warnings`.
LocalGeneration local_generation_of(const View& view, const std::string& source, Instant now,
                                    const Progress& progress, std::vector<std::string>& warnings) {
  view.require_complete();
  const std::vector<PartRange> ranges =
      require_sound_ranges(view.parts, view.location, TornEnd::leave_out, progress);
  const Part& last = view.parts.back();
  if (ranges.back().end < last.end() && !last.is_dump &&
      usage_of(*last.files, view).in_use != Answer::yes) {
    warnings.push_back(torn_end_left_out(last, ranges.back().end));
  }
  const auto start = start_of_stamped_window(view, second_of(now));
  const auto stamps = start ? orderly_stamps(ranges, second_of(now)) : std::nullopt;
  const UnixTime from = stamps ? *start : second_of(now);

  LocalGeneration local{.salt = random_bytes(16),
                        .names = {view.location.name, view.location.aof_dir.filename().string()},
                        .is_at_rest = true};
  local.folder = generation_folder(from, short_digest(local.salt));
  if (view.base() == nullptr) local.parts.push_back(empty_part(Seq{1}));
  for (std::size_t index = 0; index < ranges.size(); ++index) {
    Part part = ranges[index].part;
    part.entry = without_archive_keys(part.entry);
    if (ranges[index].end < part.end()) part.entry.erase("endoffset");
    part.info->size = ranges[index].end.value();
    local.parts.push_back({.part = std::move(part), .unmarked_reach = Reach{}});
    if (local.parts.size() > 1) {
      local.parts.back().unmarked_reach = {stamps ? (*stamps)[index] : UnixTime{}, now};
    }
  }
  if (local.parts.size() == 1) local.parts.push_back(empty_part(Seq{1}));
  // Only the last incr vouches for any second, so that a hole in an earlier one leaves none.
  for (LocalPart& incr : std::span{local.parts}.subspan(1)) {
    add_keys(incr.part.entry, {.to = &incr == &local.parts.back() ? second_of(now) : UnixTime{}});
  }
  local.parts.back().unmarked_reach->through = now;
  const std::vector<RdbFlaw> flaws = flaws_of(view.parts.front(), progress);
  if (!flaws.empty()) {
    warnings.push_back(fmt::format("a server would refuse {}; next: {}", flaws.front().text(),
                                   Remedy{Cure::check_target, view.location, "SERVER"}));
  }
  const std::string server = provenance_of(view.parts).server;
  add_keys(local.parts.front().part.entry,
           {.from = from,
            .break_reason = BreakReason::separate_copy,
            .source = source,
            .server = server.empty() ? std::nullopt : std::optional{server},
            .loads = loading_with(flaws)});
  return local;
}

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
          : std::vector{local_generation_of(
                view, options.source.empty() ? place_on_this_host(source.dir) : options.source, now,
                options.progress, result.plan.warnings)};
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
