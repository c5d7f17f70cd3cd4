#include <aofkit/aofdir/io/folder_watch.h>
#include <aofkit/aofdir/locate/generations.h>
#include <aofkit/aofdir/locate/view_queue.h>
#include <aofkit/aofdir/read/live_replay.h>
#include <aofkit/aofdir/scan/checksums.h>
#include <aofkit/aofdir/scan/marks.h>
#include <aofkit/core/format.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit {
namespace {

class Tail {
 public:
  Tail(const View& view, ReplayCursor cursor, const LiveReplayOptions& options)
      : location_(view.location),
        part_(view.parts.back()),
        file_(part_.open()),
        base_(view.manifest.base.value_or(Entry{}).file),
        cursor_(cursor),
        options_(options) {}

  /// With `is_over`, a later incr has begun, so that this one must be whole.
  void drain(bool is_over = false) {
    const Offset end = whole(*file_).end;
    if (end < std::max(cursor_.offset, marks_.end)) {
      options_.on_break(fmt::format("{} was cut short; going on from its new end", part_.path));
      const Tally kept = scan_committed(*file_, {}, end).committed;
      cursor_ = {kept.end, kept.db.value_or(Db{}), kept.last_stamp};
      marks_ = {};
    }
    const CommittedScan scan = scan_committed(*file_, {.end = cursor_.offset}, end);
    // In an archive, a batch counts once the mark behind it has vouched for it.
    const bool waits_for_marks = part_.in_archive && keeps_its_marks(part_.entry);
    if (waits_for_marks) marks_ = scan_marks(*file_, end, {}, marks_);
    const bool stops_at_mark = waits_for_marks && (marks_.found_wrong_crc || !is_over);
    replay(part_, *file_, cursor_,
           stops_at_mark ? std::min(marks_.end, scan.committed.end) : scan.committed.end,
           options_.on_command);
    const bool may_be_in_progress = scan.stop == ScanStop::ran_out && !is_over;
    if (marks_.found_wrong_crc || (scan.stop != ScanStop::clean && !may_be_in_progress)) {
      require_no_damage(is_over);
    }
  }

  void move_on(const View& view) {
    const auto index = index_of_file(view.parts, part_);
    if (!index && view.manifest.incrs.empty()) return;
    const bool is_next = !index && view.manifest.incrs.front().seq - 1 == part_.entry.seq;
    const Entry base = view.manifest.base.value_or(Entry{});
    const bool has_new_base = std::exchange(base_, base.file) != base.file;
    if ((!index && !is_next) || (has_new_base && follows_a_break(base))) {
      options_.on_break("the directory no longer continues what was read; going on with its incrs");
    }
    for (const Part& part : std::span{view.parts}.subspan(index ? *index + 1 : 0)) {
      if (part.type != PartType::incr) continue;
      drain(true);
      part_ = part;
      file_ = part.open();
      cursor_ = {.time = cursor_.time};
      marks_ = {};
    }
  }

 private:
  /// Reads all of the file again, since a write that was taken back can look like damage once.
  void require_no_damage(bool is_over) {
    Part as_it_is = part_;
    as_it_is.info = file_->info();
    as_it_is.pinned = file_;
    require_checksums(as_it_is, *file_, location_);
    Examination found = examine(as_it_is, {.is_last = !is_over, .max_damage = 1});
    found.ends_the_data = !is_over;
    require_sound(found, as_it_is, location_, TornEnd::refuse);
    marks_ = {};
  }

  Location location_;
  Part part_;
  std::shared_ptr<const File> file_;
  std::string base_;
  MarkScan marks_;
  ReplayCursor cursor_;
  const LiveReplayOptions& options_;
};

}  // namespace

void replay_live(FileSystem& files, View view, ReplayCursor cursor,
                 const LiveReplayOptions& options) {
  ViewQueue new_views{files, view};
  FolderWatch watch{FolderWatch::Events::names_and_writes};
  Tail tail{view, cursor, options};
  const Path folder = view.parts.back().path.parent_path();
  view = {};  // Lets go of files that a rewrite will unlink.
  for (;;) {
    watch.watch(folder);
    new_views.poll();
    while (const auto next = new_views.take()) {
      if (is_whole(next->parts)) tail.move_on(*next);
    }
    tail.drain();
    if (!options.on_idle()) return;
    watch.wait(std::chrono::milliseconds{200});
  }
}

}  // namespace aofkit
