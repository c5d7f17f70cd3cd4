#include <algorithm>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/store/read/store_files.h>
#include <aofkit/archive/store/ship/read_back.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

constexpr std::uint64_t kObjectsInAPage = 1000;
// Each takes a request for its marker.
constexpr std::uint64_t kWeightOfAGeneration = 100;
constexpr std::ptrdiff_t kMostOfLast = 32;
// Even an idle writer ships once a minute.
constexpr Duration kAboutAsFar = 3min;

std::uint64_t weight_of(const Catalog& catalog) {
  return catalog.objects + kWeightOfAGeneration * catalog.generations.size();
}

std::int64_t further_pages(std::uint64_t objects) {
  return static_cast<std::int64_t>(objects / kObjectsInAPage);
}

/// Without the pieces that only a fetch would need.
FolderReading brief_reading(ObjectStore& store, const std::string& folder,
                            const ListedGeneration& listed) {
  FolderReading reading = FolderReading::of(store, folder, listed);
  if (reading.stored) reading.stored->make_brief();
  return reading;
}

bool is_sound_and_same(const FolderReading& before, const FolderReading& now) {
  return before.stored && now.stored && before.stored->is_whole() && now.stored->is_whole() &&
         before.reach == now.reach && before.stored->marker == now.stored->marker;
}

ShardTimes seconds_in(const ObjectStore& store, const GenerationOrder& order) {
  return shard_times_of(chronology_of(store, order));
}

/// If `now` is `before` with a later end, and `all` ended as `before` did, gives `all` that end.
bool extend_as(ShardTimes& all, ShardTimes before, const ShardTimes& now) {
  const auto end_of = [](const ShardTimes& times) {
    return times.restorable.empty() || times.stream_ends.empty()
               ? std::nullopt
               : std::optional{std::pair{times.restorable.back().to, times.stream_ends.back()}};
  };
  if (!end_of(before) || end_of(all) != end_of(before) || end_of(now) < end_of(before)) {
    return false;
  }
  std::tie(before.restorable.back().to, before.stream_ends.back()) = *end_of(now);
  if (before.restorable != now.restorable || before.stream_ends != now.stream_ends) return false;
  std::tie(all.restorable.back().to, all.stream_ends.back()) = *end_of(now);
  return true;
}

std::optional<Error> loss_in(const ObjectStore& store, const StoredGeneration& generation) {
  for (std::size_t index = 0; index < generation.covers.size(); ++index) {
    if (generation.covers[index].hole) return hole_in(store, generation, index);
  }
  return generation.lost_marker;
}

/// `listed` is the folder of `end`.
void judge_end(const ObjectStore& store, const GenerationOrder& order,
               const ListedGeneration& listed, const ShippedEnd& end, StoreReading& reading) {
  const std::string place = std::string{kStoreRoot} + end.folder;
  const std::vector<StoredGeneration>& all = order.generations;
  const auto own = std::ranges::find(all, end.folder, &StoredGeneration::folder);
  if (own == all.end()) {
    reading.fault =
        object_fault(store, place, "it was shipped, and a listing shows no marker of it");
    return;
  }
  // A later generation of the same archive can be there before this writer knows of it.
  auto index = static_cast<std::size_t>(own - all.begin());
  while (order.follows_previous(index + 1)) ++index;
  const StoredGeneration& found = all[index];
  if ((reading.fault = loss_in(store, found))) return;

  const auto part = std::find_if(own->marker.parts.begin() + 1, own->marker.parts.end(),
                                 [&end](const MarkedPart& each) { return each.seq == end.incr; });
  const bool has_end =
      &found != &*own ||
      (part != own->marker.parts.end() && leads_to(listed.pieces_of(end.incr), end.tip, part->tip));
  if (has_end && &found == &all.back()) return;
  reading.is_only_outranked = has_end || found.through() > end.through;
  reading.fault = object_fault(
      store, std::string{kStoreRoot} + all.back().folder,
      reading.is_only_outranked
          ? "a restore would take another writer's data from here, which counts as newer"
          : fmt::format("a restore would end at {}, though it was shipped up to {}",
                        format_time(second_of(found.through())),
                        format_time(second_of(end.through))));
}

std::string other_source_in(const GenerationOrder& order, const ShippedEnd& end) {
  const auto source_of = [](const StoredGeneration& generation) {
    return generation.marker.base_keys().source.value_or("");
  };
  const auto own = std::ranges::find(order.generations, end.folder, &StoredGeneration::folder);
  if (own == order.generations.end()) return {};
  for (const StoredGeneration& generation : order.generations) {
    if (generation.through() + kAboutAsFar >= end.through &&
        source_of(generation) != source_of(*own)) {
      return source_of(generation);
    }
  }
  return {};
}

StoreReading reading_of(ObjectStore& store, const GenerationOrder& order, ShardTimes times,
                        const Catalog& catalog, const std::optional<ShippedEnd>& end) {
  StoreReading reading{std::move(times)};
  for (const StoredGeneration& generation : order.generations) {
    reading.folders.push_back(generation.folder);
    if (generation.is_thinned()) {
      reading.last_thinned = std::max(reading.last_thinned, generation.folder);
    }
    auto loss = loss_in(store, generation);
    if (loss && &generation != &order.generations.back()) {
      reading.damaged_history.emplace(generation.folder, std::move(*loss));
    }
  }
  reading.folders.insert(reading.folders.end(), order.cold.begin(), order.cold.end());
  std::ranges::sort(reading.folders);
  if (!end) return reading;
  reading.other_source = other_source_in(order, *end);
  const auto listed = catalog.generations.find(end->folder);
  if (listed != catalog.generations.end() && !listed->second.is_brief) {
    judge_end(store, order, listed->second, *end, reading);
  } else {
    judge_end(store, order, catalog.whole(store, end->folder), *end, reading);
  }
  return reading;
}

}  // namespace

StoreReading read_store_back(ObjectStore& store, const std::optional<ShippedEnd>& end) {
  const auto [catalog, order] = settled_listing_of(store);
  return reading_of(store, order, seconds_in(store, order), catalog, end);
}

void add_lost_generations(StoreReading& reading, const ObjectStore& store,
                          const std::set<std::string>& shipped, bool spares_oldest) {
  if (reading.folders.empty()) return;
  // Tiers leave holes up to the first generation of the window.
  const auto after_thinned = std::ranges::upper_bound(reading.folders, reading.last_thinned);
  const std::string& first_unspared =
      after_thinned != reading.folders.end() ? *after_thinned : reading.folders.front();
  for (const std::string& folder : shipped) {
    if (std::ranges::binary_search(reading.folders, folder) ||
        (spares_oldest && folder < first_unspared)) {
      continue;
    }
    reading.damaged_history.emplace(folder, object_fault(store, std::string{kStoreRoot} + folder,
                                                         "it was shipped, and has gone"));
  }
}

ReadBack::ReadBack(ObjectStore& store, const Clock& clock, Duration interval, const Catalog& first)
    : store_(store), clock_(clock), interval_(interval), weight_(weight_of(first)) {
  if (further_pages(weight_) > 0) start_survey(first);
}

void ReadBack::note_put(const std::vector<ListedObject>& objects) {
  for (const ListedObject& object : objects) {
    const NameInGeneration name = parse_object_name(object.name).value();
    if (std::holds_alternative<MarkerName>(name.object)) changed_.insert(name.generation);
    if (const auto* const piece = std::get_if<Piece>(&name.object)) {
      sizes_[name.generation][{piece->writer, piece->serial}] = object.size;
    }
    put_.push_back(object);
  }
}

void ReadBack::note_dropped(const std::vector<std::string>& folders) {
  for (const std::string& folder : folders) read_again(folder, {});
}

void ReadBack::note_thinned(const std::vector<std::string>& folders) {
  changed_.insert(folders.begin(), folders.end());
  if (!folders.empty()) window_.reset();
}

void ReadBack::start_survey(std::optional<Catalog> listed) {
  read_since_survey_began_.clear();
  survey_ = std::async(std::launch::async, [this, listed = std::move(listed)]() mutable {
    Survey survey;
    const auto read = [&](const std::string& folder, const ListedGeneration& generation,
                          bool /*is_held*/) {
      if (!is_ending_) survey.readings[folder] = brief_reading(store_, folder, generation);
    };
    const Catalog catalog = listed ? *std::exchange(listed, std::nullopt)
                                   : Catalog::of(store_, Catalog::Limit::most_objects, read);
    survey.weight = weight_of(catalog);
    for (const auto& generation : catalog.generations) {
      if (is_ending_) break;
      if (!survey.readings.contains(generation.first)) {
        read(generation.first, catalog.whole(store_, generation.first), false);
      }
    }
    return survey;
  });
}

void ReadBack::finish_survey() {
  const Duration for_each_page = std::clamp<Duration>(6 * interval_, 10s, 1min);
  Survey survey;
  survey_failure_ = failure_of([&] { survey = survey_.get(); });
  next_survey_ = clock_.uptime() +
                 (survey_failure_ ? interval_ : for_each_page * further_pages(survey.weight));
  if (survey_failure_) return;
  for (const std::string& folder : read_since_survey_began_) {
    survey.readings.erase(folder);
    survey.readings.insert(readings_.extract(folder));
  }
  // What was shipped or dropped during the listing can look like damage.
  for (const auto& [folder, reading] : survey.readings) {
    if (!reading.problems.empty() || (reading.stored && loss_in(store_, *reading.stored))) {
      changed_.insert(folder);
    }
  }
  readings_ = std::move(survey.readings);
  weight_ = survey.weight;
  has_surveyed_ = true;
  order_.reset();
  window_.reset();
}

void ReadBack::read_again(const std::string& folder, const Catalog& catalog) {
  read_since_survey_began_.insert(folder);
  const auto note_change = [&] {
    order_.reset();
    if (window_ && folder < window_->first_of_last) window_.reset();
  };
  const auto listed = catalog.generations.find(folder);
  if (listed == catalog.generations.end()) {
    if (readings_.erase(folder) > 0) note_change();
    return;
  }
  FolderReading now = brief_reading(store_, folder, listed->second);
  if (!is_sound_and_same(readings_[folder], now)) note_change();
  readings_[folder] = std::move(now);
}

/// Mostly the newest stretch of seconds has just grown, which the last few generations show.
void ReadBack::update_window(const GenerationOrder& order) {
  const std::vector<StoredGeneration>& all = order.generations;
  const auto seconds_from = [&](auto first) {
    return seconds_in(store_, {.generations = {first, all.end()}});
  };
  const auto first = window_
                         ? std::ranges::find(all, window_->first_of_last, &StoredGeneration::folder)
                         : all.end();
  if (first != all.end() && all.end() - first <= kMostOfLast) {
    const ShardTimes before = std::exchange(window_->of_last, seconds_from(first));
    if (extend_as(window_->of_all, before, window_->of_last)) return;
  }
  const auto last = all.end() - std::min<std::ptrdiff_t>(std::ssize(all), 2);
  window_ = {seconds_from(all.begin()), last != all.end() ? last->folder : "", seconds_from(last)};
}

void ReadBack::follow_newest(const std::string& folder) {
  const Duration uptime = clock_.uptime();
  const bool is_trusted = folder == newest_folder_ && uptime < newest_trusted_until_ &&
                          std::ssize(put_) <= further_pages(newest_.objects) + 2;
  // After an Error, what was added here is not known.
  const Duration trusted_until = std::exchange(newest_trusted_until_, {});
  if (is_trusted) {
    for (const ListedObject& object : put_) {
      if (store_.lists(object.name)) newest_.add(object);
    }
  } else {
    newest_ = Catalog::of(store_, folder);
    newest_folder_ = folder;
  }
  read_again(folder, newest_);
  newest_trusted_until_ =
      is_trusted ? trusted_until : uptime + interval_ * further_pages(newest_.objects);
}

StoreReading ReadBack::with_sizes_judged(StoreReading reading, const Catalog& catalog,
                                         const std::optional<ShippedEnd>& end) {
  if (reading.fault || !end) return reading;
  // Older generations are a drill's to read.
  std::erase_if(sizes_, [&](const auto& sizes) {
    return sizes.first != end->folder && std::ranges::binary_search(reading.folders, sizes.first);
  });
  const auto& sizes = sizes_[end->folder];
  for (const auto& [part, pieces] : catalog.generations.at(end->folder).pieces) {
    for (const Piece& piece : pieces) {
      const auto put = sizes.find({piece.writer, piece.serial});
      if (put == sizes.end() || put->second == piece.stored_size) continue;
      reading.is_altered = true;
      reading.fault = Error{ErrorKind::damaged,
                            fmt::format("was shipped with {} bytes, and is listed with {}",
                                        put->second, piece.stored_size),
                            {.file = store_.place_of(name_of(end->folder, part, piece)),
                             .advice = "delete that object, and aofd ships it again",
                             .origin = Origin::store}};
    }
  }
  return reading;
}

std::optional<StoreReading> ReadBack::read(const std::optional<ShippedEnd>& end) {
  if (further_pages(weight_) == 0 && !survey_.valid()) {
    const auto [catalog, order] = settled_listing_of(store_);
    weight_ = weight_of(catalog);
    put_.clear();
    changed_.clear();
    if (further_pages(weight_) > 0) {
      start_survey(catalog);
      survey_.wait();
    }
    return with_sizes_judged(reading_of(store_, order, seconds_in(store_, order), catalog, end),
                             catalog, end);
  }

  if (survey_.valid() && survey_.wait_for(0s) == std::future_status::ready) finish_survey();
  if (!survey_.valid() && clock_.uptime() >= next_survey_) start_survey(std::nullopt);
  if (order_ && !order_->generations.empty()) changed_.insert(order_->generations.back().folder);
  if (end) {
    follow_newest(end->folder);
    changed_.erase(end->folder);
  }
  put_.clear();
  for (; !changed_.empty(); changed_.erase(changed_.begin())) {
    read_again(*changed_.begin(), Catalog::of(store_, *changed_.begin()));
  }
  if (survey_failure_) throw Error{*survey_failure_};
  if (!has_surveyed_) return std::nullopt;

  if (!order_) {
    GenerationOrder order = GenerationOrder::of(store_, readings_);
    update_window(order);
    order_ = std::move(order);
  }
  return with_sizes_judged(reading_of(store_, *order_, window_->of_all, newest_, end), newest_,
                           end);
}

}  // namespace aofkit
