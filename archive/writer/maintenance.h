#pragma once

#include <atomic>
#include <thread>

#include <aofkit/aofdir/locate/view_cache.h>
#include <aofkit/archive/retention/history_judge.h>
#include <aofkit/archive/writer/archive_writer.h>
#include <aofkit/archive/writer/source.h>
#include <aofkit/core/guarded.h>
#include <aofkit/core/warnings.h>

namespace aofkit {

/// What changes when something else than aofd touches a sealed part.
struct Outside {
  std::optional<FileId> id;
  ByteCount size = 0;
  Instant modified;

  bool operator==(const Outside&) const = default;
};

using Outsides = std::map<std::string, Outside>;

/// Looks after an archive beside its writer: it drops history that has expired, and watches the
/// current generation for damage. The reading for that is done on a thread of its own.
class ArchiveMaintenance {
 public:
  ArchiveMaintenance(FileSystem& files, ArchiveOptions options);

  void start();

  /// On the writer's thread, between batches: acts on what has been found. Returns whether the
  /// current generation has just been given up, so that the source must supply a new base.
  bool tend(ArchiveWriter& archive);
  /// Has the current generation read through now, and not when its turn comes.
  void suspect_damage() { is_suspect_ = true; }
  /// From any thread: `status`, with what keeps this work from being done.
  [[nodiscard]] ArchiveStatus with_own_reports(ArchiveStatus status) const;

 private:
  struct Findings {
    std::string last_expired;  ///< The first file of the newest generation that may go.
    std::optional<std::string> warning;
    std::optional<GenerationDamage> damage;
  };

  void watch(const std::stop_token& stop);
  void poll(const Progress& progress);
  void warn(std::string_view topic, const std::string& text);
  void notice_replacement(const Manifest& manifest);
  void judge_history(const View& view, const Progress& progress);
  void read_current_generation(const View& view, const Progress& progress);
  void drop_expired(ArchiveWriter& archive, const Findings& findings) const;

  FileSystem& files_;
  ArchiveOptions options_;
  Guarded<Findings> findings_;
  Guarded<Warnings> warnings_;
  Guarded<std::string> problem_;

  // These belong to the writer's thread.
  Duration last_tended_{};
  Duration next_drop_{};
  bool may_be_dropping_ = true;
  std::optional<Entry> last_base_;

  // These belong to its own.
  HistoryJudge judge_;
  ViewCache views_;
  Outsides outsides_;
  std::size_t history_size_ = 0;
  Duration last_judging_{};
  Duration next_judging_{};
  Duration next_reading_{};
  bool has_failed_ = false;

  std::atomic<bool> is_suspect_ = false;
  std::jthread thread_;
};

}  // namespace aofkit
