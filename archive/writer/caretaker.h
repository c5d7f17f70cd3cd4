#pragma once

#include <atomic>
#include <thread>

#include <aofkit/archive/retention/history_judge.h>
#include <aofkit/archive/writer/archive_writer.h>
#include <aofkit/core/guarded.h>

namespace aofkit {

/// Looks after an archive beside its writer: it drops history that has expired, and watches the
/// current generation for damage. The reading for that is done on a thread of its own.
class Caretaker {
 public:
  Caretaker(FileSystem& files, ArchiveOptions options);

  void start();

  /// On the writer's thread, between batches: acts on what has been found. Returns whether the
  /// current generation has just been given up, so that the source must supply a new base.
  bool tend(ArchiveWriter& archive);
  /// Has the current generation read through now, and not when its turn comes.
  void suspect_damage() { is_suspect_ = true; }

 private:
  struct Findings {
    std::string last_expired;  ///< The first file of the newest generation that may go.
    std::optional<std::string> warning;
    std::optional<GenerationDamage> damage;
  };

  void watch(const std::stop_token& stop);
  void judge_history(const View& view, const Progress& progress);
  void read_current_generation(View view, const Progress& progress);
  void drop_expired(ArchiveWriter& archive, const Findings& findings) const;

  FileSystem& files_;
  ArchiveOptions options_;
  HistoryJudge judge_;
  Guarded<Findings> findings_;
  Duration last_tended_{};
  std::atomic<bool> is_suspect_ = false;
  std::jthread thread_;
};

}  // namespace aofkit
