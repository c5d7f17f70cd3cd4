#include <algorithm>

#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/archive/store/layout/piece_codec.h>
#include <aofkit/archive/store/read/store_reader.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

constexpr int kMostRepeats = 8;

/// Retention has dropped a generation since the listing.
struct GenerationDropped : Error {
  explicit GenerationDropped(const Path& place)
      : Error(ErrorKind::failed, "was dropped by retention while it was being read",
              {.file = place, .advice = "run the command again", .origin = Origin::store}) {}
};

bool is_damage_in_store(const Error& error) {
  return error.kind() == ErrorKind::damaged && error.context().origin == Origin::store;
}

std::string source_of(const StoredGeneration& generation) {
  return generation.marker.base_keys().source.value_or("");
}

}  // namespace

StoreReader::StoreReader(FileSystem& local, const OpenStore& open, ReadOptions options)
    : local_(local), options_(std::move(options)) {
  StoreAccess access = options_.access;
  access.keep_going = [this] {
    if (is_unmounting_) throw Error(ErrorKind::failed, "it is no longer needed");
    options_.access.keep_going();
  };
  store_ = open(access);
  list();
}

StoreReader::~StoreReader() { is_unmounting_ = true; }

void StoreReader::list() {
  unmount();
  catalog_ = {};
  auto newest = options_.needs_only_newest ? newest_listing_of(*store_) : std::nullopt;
  has_only_newest_ = newest.has_value();
  std::tie(catalog_, order_) = newest ? std::move(*newest) : settled_listing_of(*store_);
  if (order_.generations.empty() && !order_.marker_problems.empty()) {
    throw Error{order_.marker_problems.front()};
  }
  if (order_.generations.empty()) {
    throw Error(ErrorKind::failed,
                catalog_.generations.empty() ? "holds no store"
                                             : "holds only an upload that has not finished",
                {.file = store_->url(),
                 .advice = "check the URL, which must be the very one that was shipped to",
                 .origin = Origin::store});
  }
  mount();
}

bool StoreReader::read_all() {
  options_.needs_only_newest = false;
  if (!has_only_newest_) return false;
  list();
  return true;
}

/// Retention first removes a generation's markers, or puts one that says what is left of it.
void StoreReader::require_kept(const std::string& folder, const ListedGeneration& now) const {
  const auto last_of = [](const ListedGeneration& listed) {
    return listed.markers.empty()
               ? Revision{}
               : std::ranges::max(listed.markers, {}, &MarkerName::revision).revision;
  };
  if (last_of(now) == last_of(catalog_.generations.at(folder))) return;
  const FolderReading reading = FolderReading::of(*store_, folder, now);
  if (now.markers.empty() || (reading.stored && reading.stored->is_thinned())) {
    throw GenerationDropped{store_->place_of(std::string{kStoreRoot} + folder)};
  }
}

ListedGeneration StoreReader::sound_pieces_of(const std::string& folder) {
  ListedGeneration listed = catalog_.whole(*store_, folder);
  std::map<std::string, Error> bad;
  fetched_.update([&bad](const Fetched& fetched) { bad = fetched.bad; });
  for (auto& part : listed.pieces) {
    std::erase_if(part.second, [&](const Piece& piece) {
      return !bad.empty() && bad.contains(name_of(folder, part.first, piece));
    });
  }
  return listed;
}

void StoreReader::complete(StoredPart& part) {
  const ListedGeneration listed = sound_pieces_of(part.generation);
  Cover cover = cover_of(listed.pieces_of(part.key), *part.brief_of);
  if (cover.hole && !part.hole) {
    require_kept(part.generation, listed);
    part.hole = object_fault(*store_, range_name(part.generation, part.key, *cover.hole) + ".*",
                             "it has gone since the store was listed");
  }
  part.pieces = std::move(cover.pieces);
  part.brief_of.reset();
}

StoredGeneration StoreReader::completed(const StoredGeneration& generation) {
  StoredGeneration whole = generation;
  if (!generation.is_brief) return whole;
  whole.cover_with(sound_pieces_of(generation.folder));
  if (whole.is_whole() == generation.is_whole()) return whole;
  throw GenerationDropped{store_->place_of(std::string{kStoreRoot} + generation.folder)};
}

void StoreReader::unmount() {
  is_unmounting_ = true;
  files_.reset();
  is_unmounting_ = false;
}

void StoreReader::mount() {
  unmount();
  const std::map<std::string, Error> bad = fetched_.get().bad;
  bad_when_mounted_ = bad.size();
  for (StoredGeneration& generation : order_.generations) {
    const std::string start = fmt::format("{}{}/", kStoreRoot, generation.folder);
    if (const auto first = bad.lower_bound(start);
        first != bad.end() && first->first.starts_with(start)) {
      generation.cover_with(sound_pieces_of(generation.folder));
    }
  }
  files_.emplace(
      local_, store_->url(), as_archive(*store_, order_), options_.ownership,
      [this](const StoredPart& part, const Piece& piece) { return fetch(part, piece); },
      options_.access.memory_ahead, [this](StoredPart& part) { complete(part); });
  location_ = files_->location();
  location_.arguments = shell_word(store_->url()) + options_.flags;
  const View view = View::pin(*files_, location_);
  for (auto& [file, part] : files_->archive().parts) {
    part.want_of_key = want_of_key_for(part);
    if (!part.hole) continue;
    const Offset end = part.pieces.empty() ? Offset{} : part.pieces.back().end.at;
    for (const auto& [name, fault] : bad) {
      const NameInGeneration place = parse_object_name(name).value();
      const Span span = std::get<Piece>(place.object).span();
      if (place.generation == part.generation && place.part == part.key && span.begin <= end &&
          end < span.end) {
        part.hole = fault;
      }
    }
    part.hole = with_way_out(*part.hole, file, view);
  }
}

Error StoreReader::with_way_out(const Error& damage, const std::string& file,
                                const View& view) const {
  Chronology chronology = chronology_of(view);
  const auto holds_it = [&file](const PartList& parts) {
    return std::ranges::any_of(parts,
                               [&file](const Part& part) { return part.entry.file == file; });
  };
  const auto generation = static_cast<std::size_t>(
      std::ranges::find_if(chronology.generations, holds_it) - chronology.generations.begin());
  const bool has_later =
      std::ranges::any_of(chronology.periods, [generation](const Period& period) {
        return period.generation > generation && !period.serves.empty();
      });
  std::erase_if(chronology.periods,
                [generation](const Period& period) { return period.generation > generation; });
  const auto second = chronology.newest_second();
  const std::string what_is_left =
      second ? fmt::format("the newest second before it that can still be restored is {}",
                           format_time(*second))
             : "no second before it can be restored";
  return {
      ErrorKind::damaged,
      fmt::format("{}; {}{}", damage.cause(), what_is_left,
                  has_later ? ", and later generations do not need it" : ""),
      {.file = damage.context().file,
       .advice =
           second
               ? Remedy{Cure::restore_to, location_, format_time(*second)}.text()
               : "if the archive is still there, remove any such object, and ship it again with: " +
                     Remedy{Cure::backup_to, {}, shell_word(store_->url())}.text(),
       .origin = Origin::store}};
}

std::optional<Error> StoreReader::want_of_key_for(const StoredPart& part) const {
  const auto is_wanted = [&part](const AgeIdentity& identity) {
    return std::ranges::count(part.recipients, identity.recipient.nickname()) > 0;
  };
  if (part.recipients.empty() || std::ranges::any_of(options_.identities, is_wanted)) {
    return std::nullopt;
  }
  const bool has_keys = !options_.identities.empty();
  return Error(has_keys ? ErrorKind::refused : ErrorKind::usage,
               fmt::format("is encrypted to {}..., and {}",
                           printable(fmt::format("{}", fmt::join(part.recipients, "... and "))),
                           has_keys ? "the --identity is another key" : "no private key is given"),
               {.file = store_->url(),
                .advice = "give the file that age-keygen made for it with --identity FILE",
                .origin = Origin::store});
}

PieceBytes StoreReader::fetch(const StoredPart& part, const Piece& piece) {
  const bool is_encrypted = !part.recipients.empty();
  if (const auto want = want_of_key_for(part)) throw Error{*want};
  const std::string name = name_of(part.generation, part.key, piece);
  try {
    auto stored = store_->get(name, most_stored_for(piece.span().size()));
    if (!stored) {
      require_kept(part.generation,
                   Catalog::of(*store_, part.generation).generations[part.generation]);
    }
    if (!stored) throw Error(ErrorKind::damaged, "it has gone since the store was listed");
    PieceBytes bytes{std::make_unique_for_overwrite<char[]>(piece.span().size()),
                     piece.span().size()};
    unpack_piece(name, std::move(*stored),
                 is_encrypted ? options_.identities : std::span<const AgeIdentity>{},
                 {bytes.buffer.get(), bytes.size});
    if (is_auditing_) return bytes;
    fetched_.update(
        [&name](Fetched& fetched) { fetched.sound.insert(std::hash<std::string>{}(name)); });
    return bytes;
  } catch (const Error& error) {
    if (error.kind() != ErrorKind::damaged) throw;
    fetched_.update([&](Fetched& fetched) {
      fetched.bad.emplace(name, object_fault(*store_, name, error.cause()));
    });
    throw object_fault(*store_, name, error.cause());
  }
}

void StoreReader::read(Repeat repeat,
                       const std::function<void(FileSystem&, const Location&)>& work) {
  std::optional<Error> damage;
  for (int repeats = 0;; ++repeats) {
    try {
      return work(*files_, location_);
    } catch (const GenerationDropped&) {
      if (repeat == Repeat::never || repeats >= kMostRepeats) throw;
      list();
    } catch (const Error& error) {
      // The second that was asked for may have turned out to lie in the damage.
      if (damage && error.kind() == ErrorKind::refused && error.context().file == location_.dir) {
        throw Error{*damage};
      }
      if (!is_damage_in_store(error) || fetched_.get().bad.size() == bad_when_mounted_) throw;
      // Only a whole listing can say what else there is.
      if (!read_all()) mount();
      const std::vector<Error> known = problems();
      const auto same = std::ranges::find(known, error.context().file,
                                          [](const Error& each) { return each.context().file; });
      damage = same != known.end() ? *same : error;
      if (repeat != Repeat::without_bad_objects || repeats >= kMostRepeats) throw Error{*damage};
    }
  }
}

std::vector<Error> StoreReader::problems() {
  std::vector<Error> found;
  const auto add = [&found](const Error& problem) {
    const auto is_same = [&problem](const Error& other) {
      return other.context().file == problem.context().file;
    };
    if (std::ranges::none_of(found, is_same)) found.push_back(problem);
  };
  for (const auto& part : files_->archive().parts) {
    if (part.second.hole) add(*part.second.hole);
  }
  for (const auto& piece : fetched_.get().bad) add(piece.second);
  for (const Error& problem : order_.marker_problems) add(problem);
  return found;
}

Chronology StoreReader::chronology() {
  Chronology chronology = chronology_of(View::pin(*files_, location_));
  for (PartList& parts : chronology.generations) {
    for (Part& part : parts) part.pinned.reset();
  }
  return chronology;
}

std::vector<std::string> StoreReader::warnings() const {
  std::vector<std::string> found;
  for (const std::string& folder : order_.unfinished) {
    found.push_back(
        fmt::format("{} is left out: its upload has not finished, or its markers are gone",
                    store_->place_of(std::string{kStoreRoot} + folder)));
  }
  if (!order_.cold.empty()) {
    found.push_back(fmt::format(
        "{} left out, being in a storage class that cannot be read at once, the last from {}",
        counted(order_.cold.size(), "older generation") +
            (order_.cold.size() == 1 ? " is" : " are"),
        format_time(catalog_.generations.at(order_.cold.back()).from)));
  }
  const StoredGeneration& newest = order_.generations.back();
  const auto other =
      std::ranges::find_if(order_.generations, [&newest](const StoredGeneration& generation) {
        return generation.through() > newest.from + std::chrono::seconds{1} &&
               source_of(generation) != source_of(newest);
      });
  if (other != order_.generations.end()) {
    found.push_back(
        fmt::format("both {0} and {1} were shipped here at the same time; the seconds that both "
                    "have come from {0}, which got further",
                    printable(source_of(newest)), printable(source_of(*other))));
  }
  if (!options_.identities.empty() && newest.marker.recipients.empty()) {
    found.emplace_back("a key is given, but the newest generation is not encrypted");
  }
  return found;
}

StoreSummary StoreReader::summary() const {
  StoreSummary summary{.objects = catalog_.objects,
                       .recipients = order_.generations.back().marker.recipients};
  for (const auto& generation : catalog_.generations) {
    summary.stored_size += generation.second.stored_size;
  }
  return summary;
}

void StoreReader::audit_generation(const StoredGeneration& generation,
                                   const std::set<std::uint64_t>& sound,
                                   const std::function<void(ByteCount)>& on_fetched) {
  const ListedGeneration listed = catalog_.whole(*store_, generation.folder);
  for (const auto& pieces : listed.pieces) {
    StoredPart rest{.generation = generation.folder,
                    .key = pieces.first,
                    .recipients = generation.marker.recipients};
    std::ranges::copy_if(pieces.second, std::back_inserter(rest.pieces), [&](const Piece& piece) {
      return !sound.contains(std::hash<std::string>{}(name_of(rest.generation, rest.key, piece)));
    });
    PieceCache cache{
        [this](const StoredPart& part, const Piece& piece) { return fetch(part, piece); },
        options_.access.memory_ahead};
    for (std::size_t index = 0; index < rest.pieces.size(); ++index) {
      try {
        cache.piece_of(rest, index, Offset{~ByteCount{0}}).get();
      } catch (const GenerationDropped&) {
        return;
      } catch (const Error& error) {
        if (!is_damage_in_store(error)) throw;
      }
      on_fetched(rest.pieces[index].stored_size);
    }
  }
  std::ranges::move(audit_markers(*store_, generation.folder, listed),
                    std::back_inserter(order_.marker_problems));
}

std::vector<std::string> StoreReader::audit(const Progress& progress) {
  const std::set<std::uint64_t> sound = fetched_.get().sound;
  const ByteCount total = summary().stored_size;
  ByteCount done = 0;
  std::vector<std::string> warnings;
  is_auditing_ = true;
  for (const StoredGeneration& generation : order_.generations) {
    try {
      audit_generation(generation, sound, [&](ByteCount size) {
        if (progress) progress(done += size, total);
      });
    } catch (const ColdObject& cold) {
      warnings.push_back(fmt::format("its generation is not verified: {}", cold.what()));
    }
  }
  is_auditing_ = false;
  mount();
  return warnings;
}

std::unique_ptr<File> StoreReader::open(const std::string& generation, PartKey key) {
  const auto part = std::ranges::find_if(files_->archive().parts, [&](const auto& named) {
    return named.second.generation == generation && named.second.key == key;
  });
  return files_->open_to_read(location_.aof_dir / part->first);
}

}  // namespace aofkit
