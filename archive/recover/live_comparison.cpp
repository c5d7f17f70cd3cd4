#include <thread>

#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/archive/recover/live_comparison.h>
#include <aofkit/archive/recover/saved_values.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kMostSuspects = 100'000;
/// Before each further look, for a write to arrive on the other side.
constexpr std::array kPauses{200ms, 1000ms};

using Suspects = std::set<std::pair<Db, std::string>>;

/// Live keys as an RDB under TMPDIR.
class LiveSnapshot {
 public:
  explicit LiveSnapshot(LiveServer& server)
      : server_(server), writer_(server.format(), [this](std::string_view bytes) {
          file_->write_at(end_, bytes);
          end_ += bytes.size();
        }) {}

  void add(std::span<const KeyCopy> keys) {
    server_.read(keys, [this](std::size_t /*index*/, const KeyCopy& live) {
      if (!live.payload.empty()) writer_.write(live);
    });
  }

  void add(const Suspects& suspects) {
    std::vector<KeyCopy> keys;
    for (const auto& [db, name] : suspects) {
      if (!keys.empty() && (keys.size() == 250 || keys.back().db != db)) {
        add(std::exchange(keys, {}));
      }
      keys.push_back({db, name});
    }
    add(keys);
  }

  /// It lasts as long as this does.
  Part finish() {
    writer_.finish();
    return part_in(local_file_system(), *file_, {"live.rdb"}, PartType::base);
  }

 private:
  LiveServer& server_;
  std::unique_ptr<File> file_ = create_nameless_file();
  Offset end_;
  DumpWriter writer_;
};

}  // namespace

PointData compare_with_live(
    const HistoryReader& source, const RestoreTarget& target, const Endpoint& server,
    const KeyChoice& keys, const CopyOptions& options,
    const std::function<void(const Difference&, const Comparison&)>& visit) {
  std::optional<LiveServer> live;
  const auto connect = [&] {
    live.emplace(server, *options.clock, options.progress, LiveServer::Use::reading);
  };
  connect();  // A replay can take long, so a wrong URL is found first.
  PointData first = data_at(source, target, keys.names, options);
  PointData data = first;
  std::optional<Suspects> suspects;
  KeyChoice chosen = keys;
  for (std::size_t look = 0;; ++look) {
    connect();
    LiveSnapshot snapshot{*live};
    if (suspects) {
      snapshot.add(*suspects);
    } else {
      live->scan(keys, [&snapshot](std::span<const KeyCopy> names) { snapshot.add(names); });
    }
    const Horizons now = Horizons::at(live->now());
    const Comparison comparison{.before = data.snapshot,
                                .after = snapshot.finish(),
                                .horizons_before = now,
                                .horizons_after = now,
                                .keys = chosen,
                                .slack = 999ms,
                                .progress = options.progress};
    const auto for_each_suspect = [&](const std::function<void(const Difference&)>& take) {
      for_each_difference(comparison, [&](const Difference& difference) {
        if (!suspects || suspects->contains({difference.key().db, difference.key().name})) {
          take(difference);
        }
      });
    };
    Suspects differing;
    if (look < kPauses.size()) {
      for_each_suspect([&differing](const Difference& difference) {
        if (differing.size() <= kMostSuspects) {
          differing.emplace(difference.key().db, difference.key().name);
        }
      });
      if (differing.empty()) return first;
    }
    if (differing.size() > kMostSuspects) {
      first.warnings.push_back(fmt::format(
          "more than {} keys differ, so none was read a second time; some may only have been "
          "written during the scan",
          kMostSuspects));
    }
    if (look == kPauses.size() || differing.size() > kMostSuspects) {
      for_each_suspect([&](const Difference& difference) { visit(difference, comparison); });
      return first;
    }
    NameSet names;
    for (const auto& key : differing) names.insert(key.second);
    chosen.names = KeyFilter{std::move(names)};
    suspects = std::move(differing);
    std::this_thread::sleep_for(kPauses.at(look));
    if (std::holds_alternative<Newest>(target)) {
      data = data_at(source, target, chosen.names, options);
    }
  }
}

}  // namespace aofkit
