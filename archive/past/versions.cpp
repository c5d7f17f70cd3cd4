#include <aofkit/aofdir/codec/rdb_output.h>
#include <aofkit/aofdir/io/record_sorter.h>
#include <aofkit/archive/cluster/restore/cluster_point.h>
#include <aofkit/archive/past/logged_commands.h>
#include <aofkit/archive/past/versions.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

/// The two halves of a move are stamped by two clocks.
constexpr std::chrono::seconds kLongestMove = 10s;

struct ShardVersion {
  std::size_t shard = 0;
  KeyVersion version;

  [[nodiscard]] std::string packed() const {
    std::string bytes;
    const auto add_number = [&bytes](std::uint64_t number) { bytes += rdb_length(number); };
    const auto add_optional = [&](bool is_there, std::int64_t number) {
      add_number(is_there ? 1 : 0);
      add_number(static_cast<std::uint64_t>(number));
    };
    add_number(shard);
    add_number(version.db.value());
    add_number(version.digest);
    add_number(version.offset ? version.offset->value() + 1 : 0);
    add_optional(version.expiry.has_value(), version.expiry.value_or(0));
    add_optional(version.time.has_value(), unix_seconds(version.time.value_or(UnixTime{})));
    for (const std::string* text :
         {&version.name, &version.file, &version.command, &version.gap, &version.payload}) {
      add_number(text->size());
      bytes += *text;
    }
    return bytes;
  }

  static ShardVersion unpacked(RdbBytes bytes) {
    const auto take_optional = [&bytes] {
      const bool is_there = bytes.length() == 1;
      const auto number = static_cast<std::int64_t>(bytes.length());
      return is_there ? std::optional{number} : std::nullopt;
    };
    ShardVersion result{bytes.length()};
    KeyVersion& version = result.version;
    version.db = Db{static_cast<std::uint32_t>(bytes.length())};
    version.digest = bytes.length();
    if (const std::uint64_t offset = bytes.length()) version.offset = Offset{offset - 1};
    version.expiry = take_optional();
    if (const auto time = take_optional()) version.time = unix_time(*time);
    for (std::string* text :
         {&version.name, &version.file, &version.command, &version.gap, &version.payload}) {
      *text = bytes.take(bytes.length());
    }
    return result;
  }
};

/// Makes one history of what the shards say of one key, in the order of time. One shard holds the
/// key at a time; another has it only while it moves.
class VersionJoiner {
 public:
  VersionJoiner(std::optional<UnixTime> since, const std::function<void(const KeyVersion&)>& visit)
      : since_(since), visit_(visit) {}

  void add(ShardVersion next) {
    KeyVersion& version = next.version;
    if (removal_ && (next.shard == holder_ ||
                     version.time > removal_->time.value_or(UnixTime{}) + kLongestMove)) {
      confirm_removal();
    }
    if (next.shard != holder_ && digest_ != 0) {
      arrivals_[next.shard].push_back(std::move(version));
    } else if (version.digest != 0) {
      holder_ = next.shard;
      emit(std::move(version));
    } else if (digest_ != 0) {
      removal_ = std::move(version);
    } else if (next.shard == holder_) {
      emit(std::move(version));
    }
    if (removal_ && follow_move()) removal_.reset();
  }

  void finish() {
    if (removal_) confirm_removal();
    follow_move();
    show_earlier();
  }

 private:
  void confirm_removal() {
    emit(*std::exchange(removal_, {}));
    for (auto& [shard, versions] : std::exchange(arrivals_, {})) {
      if (versions.back().digest != 0) follow(shard, versions);
    }
  }

  /// Returns whether another shard has got the last value. An import builds that step by step, and
  /// those steps are left out.
  bool follow_move() {
    const auto is_last = [this](const KeyVersion& version) {
      return version.digest == digest_ && is_same_expiry(version.expiry, expiry_, kCountdownSlack);
    };
    for (auto& [shard, versions] : arrivals_) {
      const auto same = std::ranges::find_if(versions, is_last);
      if (same == versions.end()) continue;
      expiry_ = same->expiry;
      follow(shard, {same + 1, versions.end()});
      arrivals_.clear();
      return true;
    }
    return false;
  }

  void follow(std::size_t shard, std::span<KeyVersion> versions) {
    holder_ = shard;
    for (KeyVersion& version : versions) emit(std::move(version));
  }

  void emit(KeyVersion version) {
    const bool is_same = version.digest == digest_ && version.expiry == expiry_;
    digest_ = version.digest;
    expiry_ = version.expiry;
    if (is_same && (version.gap.empty() || version.digest == 0)) {
      if (!version.gap.empty()) gap_ = std::move(version.gap);
      return;
    }
    if (version.gap.empty()) version.gap = gap_;
    gap_.clear();
    if (since_ && version.time < since_) {
      earlier_ = std::move(version);
      return;
    }
    show_earlier();
    visit_(version);
  }

  void show_earlier() {
    if (earlier_ && earlier_->digest != 0) visit_(*earlier_);
    earlier_.reset();
  }

  std::optional<UnixTime> since_;
  const std::function<void(const KeyVersion&)>& visit_;
  std::optional<std::size_t> holder_;
  std::uint64_t digest_ = 0;  // Of the last version, as is the next.
  std::optional<std::int64_t> expiry_;
  std::optional<KeyVersion> removal_;  // Held back, since it may be half of a move.
  std::map<std::size_t, std::vector<KeyVersion>> arrivals_;
  std::optional<KeyVersion> earlier_;
  std::string gap_;
};

}  // namespace

std::vector<std::string> for_each_version(const HistoryReader& source,
                                          const VersionOptions& options,
                                          const std::function<void(const KeyVersion&)>& visit) {
  std::optional<ClusterPoint> point;
  if (source.is_cluster() && !std::holds_alternative<Newest>(options.end)) {
    point = find_cluster_point(source, options.end, options.copy);
  }
  std::vector<std::string> warnings;
  RecordSorter sorter;
  const std::vector<std::string> shards = shards_of(source);
  for (std::size_t index = 0; index < shards.size(); ++index) {
    const std::string& shard = shards[index];
    VersionOptions own = options;
    if (point) own.end = point->cuts.contains(shard) ? point->cuts.at(shard) : Newest{};
    UnixTime latest;  // A shard's own order stands, whatever its clock did.
    const auto take = [&](KeyVersion version) {
      if ((point && version.time > point->seconds.last) ||
          (options.until && version.time > options.until)) {
        return;
      }
      latest = std::max(latest, version.time.value_or(latest));
      version.file = (Path{shard} / version.file).string();
      const std::string order = sortable(version.db.value()) + sortable(version.name.size()) +
                                version.name +
                                sortable(static_cast<std::uint64_t>(unix_seconds(latest)));
      sorter.add(order, ShardVersion{index, std::move(version)}.packed());
    };
    std::vector<std::string> said;
    source.read(
        shard,
        [&](FileSystem& files, const Location& location) {
          const bool needs_past = !std::holds_alternative<Newest>(own.end);
          trace_versions(view_to_restore(files, location, needs_past, said), own, take, said);
        },
        HistoryReader::Repeat::never);
    for (const std::string& warning : said) warnings.push_back(about_member(shard, warning));
  }
  std::optional<VersionJoiner> joiner;
  std::string key;
  sorter.for_each(
      [&](std::string_view order, std::string_view bytes) {
        order.remove_suffix(sizeof(std::uint64_t));
        if (order != key) {
          if (joiner) joiner->finish();
          joiner.emplace(options.since, visit);
          key = order;
        }
        joiner->add(ShardVersion::unpacked(RdbBytes{bytes}));
      },
      options.copy.progress);
  if (joiner) joiner->finish();
  return warnings;
}

}  // namespace aofkit
