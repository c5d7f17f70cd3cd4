#include <aofkit/aofdir/convert/payload.h>
#include <aofkit/aofdir/convert/value_digest.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/server/pipeline.h>
#include <aofkit/archive/cluster/restore/moving_keys.h>
#include <aofkit/archive/past/logged_commands.h>
#include <aofkit/archive/past/version_tracer.h>
#include <aofkit/archive/restore/point_replay.h>
#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/archive/timeline.h>
#include <aofkit/archive/timeline/continuity.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

/// The copies that one run of a scratch server makes take about this much.
constexpr ByteCount kBytesOfCopies = 8 * kMiB;
constexpr std::size_t kMostCopies = 16'384;

class VersionTracer {
 public:
  VersionTracer(const View& view, const VersionOptions& options,
                const std::function<void(KeyVersion)>& take, std::vector<std::string>& warnings)
      : view_(view),
        options_(options),
        names_(*options.keys.names.names()),
        progress_(options.copy.progress),
        take_(take),
        warnings_(warnings),
        generations_(generations_of(view)),
        end_(end_of(view, generations_, find_restore_point(view, options.end, options.copy))) {}

  void run();

 private:
  using Reach = CommandEffect::Reach;

  [[nodiscard]] std::size_t first_generation() const;
  void trace_generation(const std::string& gap);
  void replay(const std::function<void(const Command&, const CommandEffect&)>& visit) const;
  void find_dependencies();
  void begin_at_base(const std::string& gap);
  void add(const Command& command, const CommandEffect& effect);
  [[nodiscard]] bool is_needed(const CommandEffect& effect) const;
  [[nodiscard]] std::set<KeyId> keys_written_by(const Command& command,
                                                const CommandEffect& effect) const;
  CommandFile& commands();
  void copy(KeyVersion version);
  void copy_earlier();
  void run_copies();
  void materialize_state(const std::vector<PartRange>& ranges);
  static void fill(KeyVersion& version, const StoredKey& key);
  void hand_over(KeyVersion version);

  const View& view_;
  const VersionOptions& options_;
  const NameSet& names_;
  const Progress& progress_;
  const std::function<void(KeyVersion)>& take_;
  std::vector<std::string>& warnings_;
  std::vector<PartList> generations_;
  CommandPlace end_;
  std::size_t generation_ = 0;
  bool is_past_until_ = false;
  std::string prefix_ = "aofkit-" + hex_of(random_bytes(6));  // Of the copies' names.
  std::map<std::string, std::string> slot_tags_;
  /// The names that the keys depend on in this generation. Nothing if that may be any.
  std::optional<NameSet> needed_;
  std::set<KeyId> may_exist_;
  /// The last write of each key before `since`, until that time is reached.
  std::map<KeyId, KeyVersion> earlier_;
  std::unique_ptr<PrivateFolder> state_folder_;
  std::optional<PartRange> state_;  // What `commands_` go on from.
  std::unique_ptr<PrivateFolder> commands_folder_;
  std::optional<CommandFile> commands_;
  std::vector<KeyVersion> copies_;  // Those that `commands_` make, by their numbers.
  std::map<Db, std::string> witnesses_;
  std::vector<KeyId> leftovers_;  // Copies that are still in `state_`.
  std::size_t copies_at_once_ = 1;
};

void VersionTracer::run() {
  const std::size_t first = first_generation();
  std::string gap;
  bool has_begun = false;
  for (generation_ = first; generation_ <= end_.generation && !is_past_until_; ++generation_) {
    if (generations_[generation_].empty()) continue;
    if (has_begun && gap.empty()) {
      gap = gap_between(generations_[generation_ - 1], generations_[generation_]).value_or("");
    }
    has_begun = true;
    if (!gap.empty()) warnings_.push_back("versions may be missing: " + gap);
    const auto failure = failure_of([&] { trace_generation(std::exchange(gap, "")); });
    if (!failure) continue;
    const bool is_damage =
        failure->kind() == ErrorKind::damaged || failure->kind() == ErrorKind::mendable;
    if (!is_damage || generation_ == end_.generation) throw Error{*failure};
    gap = failure->what();
  }
}

/// A generation that ends before `since` has nothing to add to the next one's base.
std::size_t VersionTracer::first_generation() const {
  if (!options_.since && !options_.until) return 0;
  const Timeline timeline = timeline_of(view_, {.reads_through = true});
  if (timeline.restorable.empty()) {
    throw Error(ErrorKind::refused,
                "these files have no timestamps, so no stretch of time can be told",
                {.file = view_.location.dir, .advice = "leave out --since and --until"});
  }
  std::size_t first = 0;
  for (const GenerationTimes& generation : timeline.generations) {
    if (generation.ranges.empty() || generation.ranges.front().from >= options_.since) continue;
    first = place_of(view_, generations_, {generation.parts.front().entry.file}).generation;
  }
  return std::min(first, end_.generation);
}

void VersionTracer::trace_generation(const std::string& gap) {
  commands_.reset();
  copies_.clear();
  witnesses_.clear();
  leftovers_.clear();
  earlier_.clear();
  require_present(view_, std::span{generations_[generation_]}.first(1));
  find_dependencies();
  begin_at_base(gap);
  replay([this](const Command& command, const CommandEffect& effect) {
    is_past_until_ = is_past_until_ || (options_.until && command.time > options_.until);
    if (!is_past_until_ && is_needed(effect)) add(command, effect);
  });
  copy_earlier();
  run_copies();
}

void VersionTracer::replay(
    const std::function<void(const Command&, const CommandEffect&)>& visit) const {
  EffectReader effects;
  replay_generation(
      view_, generations_, generation_, {}, end_,
      [&](const Command& command, CommandPlace /*place*/) {
        visit(command, effects.read(command));
      },
      progress_);
}

bool VersionTracer::is_needed(const CommandEffect& effect) const {
  if (effect.reach < Reach::its_keys) return false;
  if (!needed_ || effect.reach > Reach::unknown) return true;
  return std::ranges::any_of(effect.keys, [this](const NamedKey& key) {
    return key.use != KeyUse::read && needed_->contains(key.name);
  });
}

/// Each reading adds the keys that the commands of the known ones use.
void VersionTracer::find_dependencies() {
  constexpr int kMostReadings = 4;
  constexpr std::size_t kMostNames = 100'000;
  needed_ = names_;
  for (int reading = 0; needed_ && reading < kMostReadings; ++reading) {
    const std::size_t known = needed_->size();
    replay([&](const Command& /*command*/, const CommandEffect& effect) {
      if (!needed_ || (effect.reach == Reach::its_keys && effect.keys.size() == 1) ||
          !is_needed(effect)) {
        return;
      }
      if (effect.reach == Reach::unknown || effect.reach == Reach::hidden ||
          needed_->size() > names_.size() + kMostNames) {
        return needed_.reset();
      }
      if (effect.facts->treats_keys_apart) return;
      for (const NamedKey& key : effect.keys) needed_->emplace(key.name);
    });
    if (needed_ && needed_->size() == known) return;
  }
  needed_.reset();
}

void VersionTracer::begin_at_base(const std::string& gap) {
  const PartList& parts = generations_[generation_];
  const Part& base = parts.front();
  state_.reset();
  if (base.is_snapshot() || base.format == PartFormat::rdb) {
    const auto cut =
        base.is_snapshot() ? std::nullopt : std::optional{commands_begin(base, *base.open())};
    state_ = sound_range_of(view_, parts, 0, cut, progress_);
    state_->part.type = PartType::base;
    if (cut) state_->commands = 0;
    if (!state_->is_walkable || state_->commands > 0) materialize_state({*state_});
  }
  const KeyVersion cause{
      .time = base.format == PartFormat::rdb ? rdb_creation_time(*base.open()) : std::nullopt,
      .file = base.entry.file,
      .gap = gap};
  std::map<KeyId, KeyVersion> versions;
  for (const KeyId& key : may_exist_) versions.emplace(key, cause);
  if (state_) {
    const auto add_key = [&](const StoredKey& key) {
      if (options_.keys.matches(key.db, key.name)) fill(versions[{key.db, key.name}] = cause, key);
    };
    for_each_key(state_->part, add_key, progress_);
  }
  ByteCount size = 0;
  for (auto& [key, version] : versions) {
    std::tie(version.db, version.name) = key;
    size = std::max(size, version.payload.size());
    hand_over(std::move(version));
  }
  copies_at_once_ = std::clamp<std::size_t>(kBytesOfCopies / (size + 1), 1, 1024);
}

std::set<KeyId> VersionTracer::keys_written_by(const Command& command,
                                               const CommandEffect& effect) const {
  std::set<KeyId> keys;
  const auto note = [&](Db db, std::string_view name) {
    if (options_.keys.matches(db, name)) keys.emplace(db, name);
  };
  for (const NamedKey& key : effect.keys) {
    if (key.use != KeyUse::read) note(key.db, key.name);
  }
  if (effect.reach <= Reach::unknown) return keys;
  for (const KeyId& key : may_exist_) {
    if (effect.covers(key.first)) keys.insert(key);
  }
  for (const std::string& name : names_) {
    if (effect.reach == Reach::hidden || effect.reach == Reach::slots) note(command.db, name);
    if (effect.reach != Reach::swap) continue;
    for (const Db db : effect.databases) note(db, name);
  }
  return keys;
}

void VersionTracer::add(const Command& command, const CommandEffect& effect) {
  const bool is_early = options_.since && command.time < options_.since;
  if (!is_early) copy_earlier();
  // Such a command would take the copies with it.
  if (effect.reach >= Reach::flush || copies_.size() >= copies_at_once_) run_copies();
  commands().add(command);
  for (const KeyId& key : keys_written_by(command, effect)) {
    KeyVersion version{.db = key.first,
                       .name = key.second,
                       .time = command.time,
                       .file = command.part->entry.file,
                       .offset = command.span.begin,
                       .command = first_words(command)};
    may_exist_.insert(key);
    if (effect.reach == Reach::flush) {
      earlier_.erase(key);
      hand_over(std::move(version));
    } else if (is_early) {
      earlier_[key] = std::move(version);
    } else {
      copy(std::move(version));
    }
  }
}

CommandFile& VersionTracer::commands() {
  if (commands_) return *commands_;
  commands_folder_ = std::make_unique<PrivateFolder>();
  commands_.emplace(commands_folder_->path() / "versions.aof");
  for (const auto& [db, name] : std::exchange(leftovers_, {})) commands_->add(db, {"DEL", name});
  return *commands_;
}

void VersionTracer::copy(KeyVersion version) {
  std::string& tag = slot_tags_[version.name];
  if (tag.empty()) tag = slot_tag_of(version.name);
  // If this one goes too, a missing copy does not mean a missing key.
  if (const auto [witness, is_new] = witnesses_.emplace(version.db, prefix_ + tag); is_new) {
    commands().add(version.db, {"SET", witness->second, ""});
  }
  commands().add(version.db,
                 {"COPY", version.name, fmt::format("{}{}{}", prefix_, tag, copies_.size())});
  copies_.push_back(std::move(version));
}

void VersionTracer::copy_earlier() {
  if (earlier_.empty()) return;
  for (auto& [key, version] : std::exchange(earlier_, {})) copy(std::move(version));
}

void VersionTracer::run_copies() {
  if (copies_.empty()) return;
  std::vector<PartRange> ranges;
  if (state_) ranges.push_back(*state_);
  ranges.push_back(commands_->finish());
  materialize_state(ranges);
  commands_.reset();
  std::vector<std::optional<StoredKey>> copied(copies_.size());
  SnapshotReader state{state_->part, progress_};
  state.for_each([&](const StoredKey& key) {
    if (!key.name.starts_with(prefix_)) return;
    leftovers_.emplace_back(key.db, key.name);
    if (const auto number = parse_number<std::size_t>(key.name.substr(key.name.find('}') + 1))) {
      copied.at(*number) = key;
    } else {
      witnesses_.erase(key.db);
    }
  });
  if (!witnesses_.empty()) {
    throw Error(ErrorKind::refused,
                "a script or a renamed command flushes a database, so the versions cannot be told",
                {.file = generations_[generation_].back().path,
                 .advice = "ask for single points, with --to or --before"});
  }
  ByteCount size = 0;
  for (std::size_t number = 0; number < copies_.size(); ++number) {
    if (copied[number]) fill(copies_[number], *copied[number]);
    size = std::max(size, copies_[number].payload.size());
    hand_over(std::move(copies_[number]));
  }
  copies_at_once_ = std::clamp<std::size_t>(kBytesOfCopies / (size + 1), 1, kMostCopies);
  copies_.clear();
}

void VersionTracer::materialize_state(const std::vector<PartRange>& ranges) {
  KeyFilter keys;
  if (needed_) {
    keys = KeyFilter{[this, needed = KeyFilter{*needed_}](std::string_view name) {
      return needed.matches(name) || name.starts_with(prefix_);
    }};
  }
  auto folder = std::make_unique<PrivateFolder>();
  const Materialized data = materialize(ranges, *folder,
                                        {.scratch = options_.copy.scratch,
                                         .inherited = view_.location.server_settings,
                                         .allow_rejected = options_.copy.allow_rejected,
                                         .progress = progress_,
                                         .keys = keys});
  for (const std::string& warning : data.warnings) {
    if (std::ranges::count(warnings_, warning) == 0) warnings_.push_back(warning);
  }
  state_ = range_of_snapshot(*data.snapshot, progress_);
  state_folder_ = std::move(folder);
}

void VersionTracer::fill(KeyVersion& version, const StoredKey& key) {
  const StoredValue value = key.value();
  Losses none;
  decoding(version.db, key.name,
           [&] { make_payload(value, {.version = value.version}, version.payload, none); });
  version.expiry = key.item.expiry;
  version.digest = digest_of_value(value).value_or(0) | 1U;
}

void VersionTracer::hand_over(KeyVersion version) {
  const KeyId key{version.db, version.name};
  if (version.payload.empty()) {
    may_exist_.erase(key);
  } else {
    may_exist_.insert(key);
  }
  take_(std::move(version));
}

}  // namespace

void trace_versions(const View& view, const VersionOptions& options,
                    const std::function<void(KeyVersion)>& take,
                    std::vector<std::string>& warnings) {
  VersionTracer{view, options, take, warnings}.run();
}

}  // namespace aofkit
