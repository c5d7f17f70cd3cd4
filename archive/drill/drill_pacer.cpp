#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <aofkit/aofdir/io/clock.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/archive/drill/drill_pacer.h>
#include <aofkit/archive/drill/drill_room.h>
#include <aofkit/archive/writer/source.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

constexpr const char* kDrillFolderName = ".aofkit-drill";
constexpr Duration kBetweenLooks = 100ms;
constexpr Duration kWorkBetweenRests = 20ms;
constexpr int kRestsPerWork = 9;
// A compaction that was turned away asks again within a second.
constexpr Duration kLeftToCompactions = 2s;

struct GaveWay : std::exception {};

}  // namespace

DrillPacer::DrillPacer(const DrillSite& site, ScratchOptions scratch, std::stop_token stop,
                       std::function<void(const std::string&)> on_wait)
    : site_(site),
      scratch_(std::move(scratch)),
      stop_(std::move(stop)),
      on_wait_(std::move(on_wait)) {
  // If memory runs out all the same, the kernel is to kill the scratch server and not the user's.
  scratch_.settings.insert(
      scratch_.settings.begin(),
      {{"oom-score-adj-values", {"1000", "1000", "1000"}}, {"oom-score-adj", {"absolute"}}});
}

Progress DrillPacer::progress(Pace pace) const {
  const auto rested = std::make_shared<Duration>(wall_clock().uptime());
  return [this, pace, rested](ByteCount /*done*/, ByteCount /*total*/) {
    if (const Duration worked = wall_clock().uptime() - *rested;
        pace == Pace::slow && worked >= kWorkBetweenRests) {
      sleep_unless_stopped(stop_, std::min<Duration>(worked * kRestsPerWork, 10s));
      *rested = wall_clock().uptime();
    }
    throw_if_stopped();
  };
}

JobSlot::Lease DrillPacer::await_turn() {
  while (site_.is_server_rewriting()) {
    on_wait_("the server's rewrite");
    sleep_unless_stopped(stop_, kBetweenLooks);
    throw_if_stopped();
  }
  on_wait_("a compaction");
  if (site_.compactions->has_refused()) sleep_unless_stopped(stop_, kLeftToCompactions);
  JobSlot::Lease turn = site_.compactions->enter(stop_);
  throw_if_stopped();
  on_wait_("");
  return turn;
}

void DrillPacer::run_alone(const Replay& work) {
  Duration next_look{};
  const Progress watchful = [&](ByteCount /*done*/, ByteCount /*total*/) {
    throw_if_stopped();
    if (wall_clock().uptime() < next_look) return;
    if (site_.is_server_rewriting()) throw GaveWay{};
    if (is_memory_running_out(memory_room())) {
      throw Error(ErrorKind::failed, "memory was running out, so it was given up");
    }
    next_look = wall_clock().uptime() + kBetweenLooks;
  };
  for (;;) {
    const JobSlot::Lease turn = await_turn();
    try {
      return work(PrivateFolder{site_.dir / kDrillFolderName}, {scratch_, watchful});
    } catch (const GaveWay&) {
      site_.log(LogLevel::info, "the drill gives way to the server's rewrite");
    }
  }
}

void remove_drill_folder(const Path& dir) {
  try_quietly([&] { remove_tree(local_file_system(), dir / kDrillFolderName); });
}

void lower_own_priority() {
  // The lowest of the best-effort class: in the idle class a busy disk would stall it for good.
  constexpr int kOfOneThread = 1;
  constexpr unsigned kLowestBestEffort = (2U << 13U) | 7U;
  ::setpriority(PRIO_PROCESS, static_cast<id_t>(::gettid()), 19);
  ::syscall(SYS_ioprio_set, kOfOneThread, 0, kLowestBestEffort);
}

}  // namespace aofkit
