#pragma once

#include <atomic>

#include <aofkit/aofdir/server/standing.h>
#include <aofkit/archive/writer/archive_writer.h>
#include <aofkit/core/guarded.h>

namespace aofkit {

/// Takes doubts about a source from the thread that asks it to the one that writes the archive. One
/// that came and went between two of the writer's looks is not lost.
class SourceDoubts {
 public:
  /// Until the first report, a gap that an earlier run left open stays so.
  void expect_reports();
  void report(const std::optional<Doubt>& doubt);

  /// The same for a second doubt, that its writes are not arriving.
  void report_stall(const std::optional<Doubt>& doubt);
  /// While it does not answer, a second in which nothing is written proves nothing.
  void report_silence(bool is_silent) { is_silent_ = is_silent; }
  [[nodiscard]] bool is_silent() const { return is_silent_; }
  /// Empty if there is none now.
  [[nodiscard]] std::string reason() const;

  /// Between batches: keeps the seconds in doubt out of the restorable window.
  void apply_to(ArchiveWriter& archive);

 private:
  struct State {
    bool is_awaited = false;
    std::optional<Doubt> current;
    std::optional<Doubt> stall;
    std::optional<Doubt> unrecorded;
  };

  Guarded<State> state_;
  std::atomic<bool> is_silent_ = false;
};

}  // namespace aofkit
