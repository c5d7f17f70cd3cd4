#include <algorithm>

#include <aofkit/archive/cluster/topology/arrivals.h>

namespace aofkit {

using namespace std::chrono_literals;

Arrivals::Arrivals(const ClusterLog& log) {
  for (const LogEntry& entry : log.entries()) {
    const auto* const begin = std::get_if<LooksBegin>(&entry.news);
    const auto* const arrived = std::get_if<StreamsArrived>(&entry.news);
    if (begin == nullptr && arrived == nullptr) continue;
    if (!runs_.empty()) {
      runs_.back().looks.to =
          begin != nullptr ? begin->earlier_end.value_or(UnixTime{}) : entry.look - 1s;
      if (runs_.back().looks.to < runs_.back().looks.from) runs_.pop_back();
    }
    const std::optional<UnixTime> reached = arrived != nullptr ? arrived->look : UnixTime{};
    runs_.push_back({{entry.look, *log.last()}, !reached, reached.value_or(UnixTime{})});
  }
  UnixTime reached;
  for (Run& run : runs_) {
    run.reached = reached = std::max(reached, run.is_on_time ? run.looks.to : run.reached);
  }
}

UnixTime Arrivals::received_by(UnixTime second) const {
  // A look is taken early in the second after its own.
  const UnixTime look = second - 1s;
  auto run =
      std::ranges::upper_bound(runs_, look, {}, [](const Run& each) { return each.looks.from; });
  if (run == runs_.begin()) return {};
  return std::min(look, (--run)->reached);
}

std::optional<UnixTime> Arrivals::arrival_of(UnixTime look) const {
  const auto run = std::ranges::lower_bound(runs_, look, {}, &Run::reached);
  if (run == runs_.end()) return std::nullopt;
  return std::max(look, run->looks.from) + 1s;
}

}  // namespace aofkit
