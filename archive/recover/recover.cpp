#include <aofkit/aofdir/codec/rdb_stream.h>
#include <aofkit/aofdir/codec/stored_value.h>
#include <aofkit/aofdir/convert/function_library.h>
#include <aofkit/aofdir/convert/payload.h>
#include <aofkit/aofdir/convert/value_digest.h>
#include <aofkit/aofdir/read/stored_keys.h>
#include <aofkit/aofdir/server/releases.h>
#include <aofkit/archive/recover/recover.h>
#include <aofkit/archive/restore/point_replay.h>
#include <aofkit/core/format.h>
#include <aofkit/core/glob_set.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

std::uint64_t digest_of(const StoredStream& stream) {
  ValueDigest digest = digest_of_entries(stream);
  for (const StoredStream::Group& group : stream.groups) {
    digest.add(group.name).add(group.last_delivered);
    for (const StoredStream::Consumer& consumer : group.consumers) {
      digest.add(consumer.name).add(consumer.pending_ids);
    }
  }
  return digest.value();
}

/// Whether clients would read the same from both, however each is encoded. Without `by_deadline` it
/// counts only whether a field expires, and not when.
bool is_same_value(const StoredValue& left, const StoredValue& right, bool by_deadline) {
  if (left.type == right.type && left.bytes == right.bytes) return true;
  const ValueKind kind = left.facts().kind;
  if (kind != right.facts().kind || kind == ValueKind::module || kind == ValueKind::other) {
    return false;
  }
  if (kind == ValueKind::stream) {
    return digest_of(read_stream(left.type, RdbBytes{left.bytes})) ==
           digest_of(read_stream(right.type, RdbBytes{right.bytes}));
  }
  if (kind != ValueKind::string) {
    return digest_of_elements(left, by_deadline) == digest_of_elements(right, by_deadline);
  }
  std::string left_room;
  std::string right_room;
  return RdbBytes{left.bytes}.string(left_room) == RdbBytes{right.bytes}.string(right_room);
}

using namespace std::chrono_literals;

constexpr std::size_t kKeysAtOnce = 2000;
constexpr ByteCount kBytesAtOnce = 4 * kMiB;

/// A name that no earlier run has used.
Path path_to_save_to(FileSystem& files, const Path& folder, Instant now) {
  std::string time = format_time(second_of(now));
  std::erase_if(time, [](char letter) { return letter == '-' || letter == ':'; });
  for (int number = 1;; ++number) {
    Path path = files.resolve(folder) / fmt::format("aofkit-replaced-{}-{}.rdb", time, number);
    if (!files.info(path)) return path;
  }
}

class Recovery {
 public:
  Recovery(FileSystem& files, const Part& snapshot, std::optional<UnixTime> then,
           const RecoverOptions& options)
      : snapshot_(snapshot),
        then_(then),
        options_(options),
        copy_(options.copy),
        globs_(options.keys),
        server_(std::in_place, options.into, *copy_.clock, copy_.progress),
        saved_(files, path_to_save_to(files, options.save_to, copy_.clock->now()),
               server_->format()) {}

  RecoverResult run(KeySurvey heading, std::vector<std::string> warnings) && {
    const bool may_save = options_.replace && !copy_.dry_run;
    result_.survey = compare(std::move(heading), may_save && !options_.confirm);
    const KeySurvey& survey = result_.survey;
    losses_.require_no_loss(oldest_writer_of(server_->format()));
    if (survey.missing.count + survey.different.count + survey.same.count + survey.expired.count ==
        0) {
      throw Error(ErrorKind::refused, "no key matches in " + survey.as_of,
                  {.advice = "for keys that were deleted, give a time before that with --to, or "
                             "the command with --before-last"});
    }
    if (options_.on_survey) options_.on_survey(survey);
    result_.plan = {steps_for(survey.missing, options_.replace ? survey.different : KeyCount{}),
                    std::move(warnings)};
    add_warnings();
    if (copy_.dry_run || result_.plan.steps.empty()) return std::move(result_);
    if (options_.confirm) {
      if (!options_.confirm(result_.plan)) {
        throw Error(ErrorKind::refused, "not confirmed, so nothing was changed",
                    {.advice = "add --yes"});
      }
      // A server may have hung up meanwhile, and its keys have moved on.
      server_.emplace(options_.into, *copy_.clock, copy_.progress);
      if (may_save) compare({}, true);
    }
    write();
    return std::move(result_);
  }

 private:
  /// Hands over the keys that match and have not expired, in the server's format.
  void for_each_batch(KeyCount& expired,
                      const std::function<void(std::span<const KeyCopy>)>& take) {
    std::vector<KeyCopy> batch;
    ByteCount size = 0;
    Fitting fitting;
    const auto flush = [&] {
      if (!batch.empty()) take(batch);
      batch.clear();
      size = 0;
      fitting = {server_->format(), deadlines_for(copy_.expiry, then_, server_->now()),
                 server_->trailers()};
    };
    flush();
    for_each_key(
        snapshot_,
        [&](const StoredKey& key) {
          if (key.db != options_.db.value_or(key.db) || !globs_.matches(key.name)) return;
          if (batch.size() == kKeysAtOnce || size >= kBytesAtOnce ||
              (!batch.empty() && batch.back().db != key.db)) {
            flush();
          }
          const StoredValue value = key.value();
          if (fitting.deadlines.has_run_out(key.item.expiry) ||
              has_run_out(value, fitting.deadlines)) {
            return expired.add(key.db, key.name);
          }
          KeyCopy copy{key.db, options_.prefix + key.name, "",
                       fitting.deadlines.moved(key.item.expiry)};
          auto what = make_payload(value, fitting, copy.payload, losses_);
          if (key.item.redis_mark == kKeyMetadata) what = "a module's metadata";
          if (what) return losses_.lose(describe_key(key.name, key.db, *what));
          size += copy.payload.size();
          batch.push_back(std::move(copy));
        },
        copy_.progress,
        [this](std::string_view code) { libraries_.insert(config_word(library_name(code))); });
    flush();
  }

  [[nodiscard]] bool is_same(const KeyCopy& ours, const KeyCopy& live) const {
    const bool keeps = copy_.expiry == Expiry::keep;
    // A near deadline is sent as a countdown, and an old server gives one back.
    constexpr Duration kSlack = 2s;
    if (ours.expiry.has_value() != live.expiry.has_value()) return false;
    if (keeps && std::abs(ours.expiry.value_or(0) - live.expiry.value_or(0)) > kSlack.count()) {
      return false;
    }
    const auto value = read_payload(live.payload);
    try {
      return value && is_same_value(*read_payload(ours.payload), *value, keeps);
    } catch (const RdbFault&) {
      return false;
    }
  }

  KeySurvey compare(KeySurvey survey, bool saves) {
    for_each_batch(survey.expired, [&](std::span<const KeyCopy> keys) {
      const auto sizes = server_->sizes_of(keys);
      for (std::size_t index = 0; index < keys.size(); ++index) {
        if (!sizes[index]) survey.missing.add(keys[index].db, keys[index].name);
      }
      server_->fetch(keys, sizes, [&](const KeyCopy& ours, const KeyCopy& live) {
        if (live.payload.empty()) return survey.missing.add(ours.db, ours.name);
        if (is_same(ours, live)) return survey.same.add(ours.db, ours.name);
        survey.different.add(ours.db, ours.name);
        if (saves) saved_.add(live);
      });
    });
    return survey;
  }

  [[nodiscard]] std::vector<std::string> steps_for(const KeyCount& added,
                                                   const KeyCount& replaced) const {
    std::vector<std::string> steps;
    if (added.count > 0) {
      steps.push_back(
          fmt::format("put back {}: {}", counted(added.count, "missing key"), added.names()));
    }
    if (replaced.count > 0) {
      steps.push_back(fmt::format("save the live values in {}", saved_.path()));
      steps.push_back(fmt::format("replace {}: {}", counted(replaced.count, "different key"),
                                  replaced.names()));
    }
    return steps;
  }

  void add_warnings() {
    std::vector<std::string>& warnings = result_.plan.warnings;
    const KeySurvey& survey = result_.survey;
    for (std::string& warning : losses_.warnings()) warnings.push_back(std::move(warning));
    // Whoever asks for every key means to have all of the data back.
    if (!libraries_.empty() && narrowing(options_.keys).empty()) {
      warnings.push_back(
          fmt::format("functions are not keys, and are not put back: {}; if the server lacks them, "
                      "load them again, or start a server on a restore, and copy them with "
                      "FUNCTION DUMP and FUNCTION RESTORE",
                      fmt::join(libraries_, ", ")));
    }
    if (survey.different.count > 0 && !options_.replace) {
      warnings.push_back(
          fmt::format("left as they are, since the live ones are different: {}; --replace replaces "
                      "them, and --prefix puts copies beside them",
                      survey.different.names()));
    }
    if (survey.expired.count > 0) {
      warnings.push_back(fmt::format(
          "not put back, since they {} expired: {}{}",
          copy_.expiry == Expiry::keep ? "have" : "had already", survey.expired.names(),
          copy_.expiry == Expiry::keep ? "; --expiry resume gives them the time that they had left"
                                       : ""));
    }
  }

  void write() {
    saved_.publish();
    if (!saved_.empty()) result_.saved_in = saved_.path();
    if (result_.saved_in && options_.on_saved) options_.on_saved(saved_.path());
    Written& written = result_.written;
    KeyCount expired;
    try {
      for_each_batch(expired, [&](std::span<const KeyCopy> keys) {
        write_keys(*server_, keys, saved_, written);
      });
    } catch (const Error& error) {
      saved_.settle();
      throw Error(ErrorKind::failed,
                  fmt::format("{}; {} had been put back by then", error.what(),
                              counted(written.added.count + written.replaced.count, "key")),
                  {.advice = "run the command again for the rest"});
    }
    saved_.settle();
    result_.plan.steps = steps_for(written.added, written.replaced);
    if (const std::uint64_t late = written.too_late.count + expired.count;
        late > result_.survey.expired.count) {
      result_.plan.warnings.push_back(counted(late - result_.survey.expired.count, "key") +
                                      " expired before its turn came");
    }
  }

  const Part& snapshot_;
  std::optional<UnixTime> then_;
  const RecoverOptions& options_;
  const CopyOptions& copy_;
  GlobSet globs_;
  std::optional<LiveServer> server_;
  SavedValues saved_;
  Losses losses_;
  std::set<std::string> libraries_;
  RecoverResult result_;
};

}  // namespace

GlobSet narrowing(const std::vector<std::string>& globs) {
  const auto is_any = [](const std::string& glob) {
    return !glob.empty() && glob.find_first_not_of('*') == std::string::npos;
  };
  return std::ranges::any_of(globs, is_any) ? GlobSet{} : GlobSet{globs};
}

void require_recoverable(std::optional<UnixTime> time, const RecoverOptions& options) {
  const CopyOptions& copy = options.copy;
  deadlines_for(copy.expiry, time, LiveServer{options.into, *copy.clock, copy.progress}.now());
}

PointData data_to_recover(FileSystem& files, const Location& source, const RestoreTarget& target,
                          const RecoverOptions& options, const PrivateFolder& folder) {
  PointData data;
  const View view =
      view_to_restore(files, source, !std::holds_alternative<Newest>(target), data.warnings);
  RestorePoint point = find_restore_point(view, target, options.copy);
  data.time = time_of(view, point, *options.copy.clock);
  require_recoverable(data.time, options);
  data.snapshot = snapshot_of(view, point, folder, options.copy, {.keys = narrowing(options.keys)});
  data.heading = {point.description, point.chosen};
  data.warnings.insert(data.warnings.end(), point.warnings.begin(), point.warnings.end());
  return data;
}

RecoverResult recover(FileSystem& files, PointData data, const RecoverOptions& options) {
  return Recovery{files, data.snapshot, data.time, options}.run(std::move(data.heading),
                                                                std::move(data.warnings));
}

}  // namespace aofkit
