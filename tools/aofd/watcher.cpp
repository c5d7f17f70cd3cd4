#include "tools/aofd/watcher.h"

#include <aofkit/aofdir/leftovers.h>
#include <aofkit/core/format.h>

namespace aofkit::cli {

const DirectoryStatus& Watcher::look() {
  const std::string earlier_problem = std::exchange(status_.problem, "");
  const std::optional<View> earlier = std::exchange(status_.view, std::nullopt);
  status_.in_use = false;
  try {
    // Once found, an AOF stays the one, even if a copy of it turns up beside it.
    look_at(View::pin(files_, earlier && earlier_problem.empty() ? earlier->location : find_()));
  } catch (const Error& error) {
    status_.problem = error.what();
  }
  if (status_.problem != earlier_problem) {
    log_(status_.problem.empty() ? LogLevel::info : LogLevel::warning,
         status_.problem.empty()
             ? fmt::format("watching {}", status_.view->parts.back().path.parent_path())
             : status_.problem);
  }
  return status_;
}

void Watcher::look_at(View view) {
  if (const Part* const base = view.base();
      base != nullptr && (!last_base_ || last_base_->file != base->entry.file)) {
    if (last_base_) {
      status_.rewrites +=
          static_cast<std::uint64_t>(std::max<std::int64_t>(base->entry.seq - last_base_->seq, 0));
    }
    status_.baseline = last_base_ ? total_size(view.parts) : base->size();
    last_base_ = base->entry;
  }
  status_.in_use =
      !view.parts.empty() && files_.is_open(view.parts.back().path, Access::write) == Answer::yes;
  status_.stale_temp_bytes = 0;
  for (const TempFile& temp : unused_temp_files(files_, view)) {
    status_.stale_temp_bytes += temp.info.size;
  }
  status_.free_bytes = files_.free_space(view.layout == Layout::multi_part ? view.location.aof_dir
                                                                           : view.location.dir);
  // An unlinked file that is held open would go on taking room on the server's disk.
  for (Part& part : view.parts) part.pinned.reset();
  for (Part& part : view.history) part.pinned.reset();
  status_.view.emplace(std::move(view)).require_complete();
}

ArchiveContents contents_of(FileSystem& files, const Location& archive) {
  ArchiveContents contents;
  attempt([&] {
    contents.free_bytes = files.free_space(archive.dir);
    const View view = View::pin(files, archive);
    contents.size = total_size(view.parts) + total_size(view.history);
    const Timeline timeline = timeline_of(view);
    contents.restorable = timeline.restorable;
    contents.gaps = timeline.gaps;
    contents.generations = timeline.generations.size();
  });
  return contents;
}

}  // namespace aofkit::cli
