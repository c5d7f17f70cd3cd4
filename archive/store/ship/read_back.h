#pragma once

// A writer reads its store back, by the code that a restore uses.

#include <atomic>
#include <future>
#include <set>

#include <aofkit/archive/store/layout/generation_order.h>
#include <aofkit/archive/store/ship/generation_upload.h>
#include <aofkit/archive/timeline/chronology.h>

namespace aofkit {

/// What a reader finds there.
struct StoreReading {
  ShardTimes times;
  /// Why a restore of the newest state would not give what was shipped last.
  std::optional<Error> fault;
  bool is_only_outranked = false;  ///< That is there, but other data counts as newer.
  bool is_altered = false;  ///< An object is there with another size, so shipping will not mend it.
  std::map<std::string, Error> damaged_history;  ///< Older generations that lack objects.
  std::vector<std::string> folders;              ///< Of all generations, sorted.
  std::string last_thinned;
  std::string other_source;  ///< Of a generation that reaches about as far as what was shipped.
};

/// Lists the whole store.
StoreReading read_store_back(ObjectStore& store, const std::optional<ShippedEnd>& end);

/// Adds to its damaged history those of `shipped` that it has not found at all.
void add_lost_generations(StoreReading& reading, const ObjectStore& store,
                          const std::set<std::string>& shipped, bool spares_oldest);

/// Looks again and again, at a cost that does not grow with the store: what is too large to list
/// each time is listed as much less often, and its new objects one by one in between.
class ReadBack {
 public:
  /// `first` is a listing from before anything was shipped. The references must outlive it.
  ReadBack(ObjectStore& store, const Clock& clock, Duration interval, const Catalog& first);
  ReadBack(const ReadBack&) = delete;
  ReadBack& operator=(const ReadBack&) = delete;
  ~ReadBack() { is_ending_ = true; }

  void note_put(const std::vector<ListedObject>& objects);
  void note_dropped(const std::vector<std::string>& folders);
  void note_thinned(const std::vector<std::string>& folders);
  /// Has all of the store listed soon.
  void suspect_all() { next_survey_ = {}; }
  [[nodiscard]] bool has_news() const { return !put_.empty() || !changed_.empty(); }

  /// Nothing while a large store is read for the first time. Throws if it cannot be read.
  std::optional<StoreReading> read(const std::optional<ShippedEnd>& end);

 private:
  struct Survey {
    FolderReadings readings;
    std::uint64_t weight = 0;
  };

  /// The seconds of all generations, and those of the last few alone.
  struct Window {
    ShardTimes of_all;
    std::string first_of_last;
    ShardTimes of_last;
  };

  [[nodiscard]] StoreReading with_sizes_judged(StoreReading reading, const Catalog& catalog,
                                               const std::optional<ShippedEnd>& end);
  void update_window(const GenerationOrder& order);
  void start_survey(std::optional<Catalog> listed);
  void finish_survey();
  void follow_newest(const std::string& folder);
  void read_again(const std::string& folder, const Catalog& catalog);

  ObjectStore& store_;
  const Clock& clock_;
  Duration interval_;
  std::uint64_t weight_;  // What a look at all of it costs, counted in objects.
  FolderReadings readings_;
  Catalog newest_;  // Of the generation that is being added to.
  std::string newest_folder_;
  Duration newest_trusted_until_{};
  // Of the pieces as they were put, by generation, writer and serial number.
  std::map<std::string, std::map<std::pair<WriterId, std::uint32_t>, ByteCount>> sizes_;
  std::vector<ListedObject> put_;
  std::set<std::string> changed_;
  std::optional<GenerationOrder> order_;  // While the readings stay as they are.
  std::optional<Window> window_;          // While those before the last few do.

  bool has_surveyed_ = false;
  std::optional<Error> survey_failure_;
  Duration next_survey_{};
  std::set<std::string> read_since_survey_began_;
  std::atomic<bool> is_ending_ = false;
  std::future<Survey> survey_;
};

}  // namespace aofkit
