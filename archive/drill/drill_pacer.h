#pragma once

#include <stop_token>

#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/archive/drill/drill.h>
#include <aofkit/archive/drill/drill_site.h>

namespace aofkit {

/// Keeps a drill out of the way of aofd's other work and of the server. Whatever it runs throws
/// `Stopped` once a stop is requested.
class DrillPacer {
 public:
  /// `on_wait` is told what the drill waits for, and then an empty text.
  DrillPacer(const DrillSite& site, ScratchOptions scratch, std::stop_token stop,
             std::function<void(const std::string&)> on_wait);

  /// For reading. A slow one rests nine times as long as it works.
  enum class Pace { slow, steady };
  [[nodiscard]] Progress progress(Pace pace) const;
  void throw_if_stopped() const { aofkit::throw_if_stopped(stop_); }

  /// Runs `work` in a private folder, while no compaction runs, and from the start again if the
  /// server begins a rewrite. Throws a `failed` Error if memory runs out.
  void run_alone(const Replay& work);

 private:
  JobSlot::Lease await_turn();

  const DrillSite& site_;
  ScratchOptions scratch_;
  std::stop_token stop_;
  std::function<void(const std::string&)> on_wait_;
};

/// Removes what a drill that was killed left in `dir`.
void remove_drill_folder(const Path& dir);

/// For the calling thread, and the threads and programs that it starts.
void lower_own_priority();

}  // namespace aofkit
