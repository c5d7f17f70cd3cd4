#include <aofkit/aofdir/follow.h>
#include <aofkit/aofdir/follower.h>
#include <aofkit/aofdir/history.h>
#include <aofkit/aofdir/io/folder_watch.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

class Tail {
 public:
  Tail(Part part, ReplayCursor cursor, const FollowOptions& options)
      : part_(std::move(part)), file_(part_.open()), cursor_(cursor), options_(options) {}

  void drain() {
    const Offset end = whole(*file_).end;
    if (end < cursor_.offset) {
      options_.on_break(fmt::format("{} was cut short; going on from its new end", part_.path));
      const Tally kept = scan_committed(*file_, {}, end).committed;
      cursor_ = {kept.end, kept.db.value_or(Db{}), kept.last_stamp};
    }
    const Offset committed = scan_committed(*file_, {.end = cursor_.offset}, end).committed.end;
    replay(part_, *file_, cursor_, committed, options_.on_command);
  }

  void move_on(const View& view) {
    const auto index = index_of_file(view.parts, part_);
    if (!index && view.manifest.incrs.empty()) return;
    const bool is_next = !index && view.manifest.incrs.front().seq - 1 == part_.entry.seq;
    if (!index && !is_next) {
      options_.on_break("the directory no longer continues what was read; going on with its incrs");
    }
    for (const Part& part : std::span{view.parts}.subspan(index ? *index + 1 : 0)) {
      if (part.type != PartType::incr) continue;
      drain();
      part_ = part;
      file_ = part.open();
      cursor_ = {.time = cursor_.time};
    }
  }

 private:
  Part part_;
  std::shared_ptr<const File> file_;
  ReplayCursor cursor_;
  const FollowOptions& options_;
};

}  // namespace

void follow(FileSystem& files, View view, ReplayCursor cursor, const FollowOptions& options) {
  ManifestFollower follower{files, view};
  FolderWatch watch{FolderWatch::Events::names_and_writes};
  Tail tail{view.parts.back(), cursor, options};
  const Path folder = view.parts.back().path.parent_path();
  view = {};  // Lets go of files that a rewrite will unlink.
  for (;;) {
    watch.watch(folder);
    follower.poll();
    while (const auto next = follower.take()) {
      if (is_whole(next->parts)) tail.move_on(*next);
    }
    tail.drain();
    if (!options.on_idle()) return;
    watch.wait(std::chrono::milliseconds{200});
  }
}

}  // namespace aofkit
