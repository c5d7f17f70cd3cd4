#include "tools/aofd/watcher.h"

#include <aofkit/aofdir/locate/temp_files.h>
#include <aofkit/core/format.h>

namespace aofkit::cli {

const DirectoryStatus& Watcher::look() {
  const std::string earlier_problem = std::exchange(status_.problem, "");
  const std::optional<View> earlier = std::exchange(status_.view, std::nullopt);
  status_.in_use = Answer::unknown;
  status_.unwritten_for = {};
  status_.stale_temp_bytes = status_.free_bytes = std::nullopt;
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

void Watcher::count_rewrites(const View& view) {
  const Part* const base = view.base();
  if (base == nullptr || (last_base_ && last_base_->first == base_identity(view))) return;
  if (last_base_) {
    const std::int64_t new_bases =
        view.layout == Layout::legacy ? 1 : base->entry.seq - last_base_->second;
    status_.rewrites += static_cast<std::uint64_t>(std::max<std::int64_t>(new_bases, 0));
  }
  status_.baseline = last_base_ ? total_size(view.parts) : base->size();
  last_base_ = {base_identity(view), base->entry.seq};
}

void Watcher::look_for_writer(const View& view) {
  const Answer is_written =
      view.parts.empty() ? Answer::no : files_.is_open(view.parts.back().path, Access::write);
  if (!view.manifest_error) status_.in_use = is_written;
  const bool is_unwritten = !view.parts.empty() && is_written == Answer::no &&
                            server_usage(files_, view.location.dir, {}).in_use == Answer::yes &&
                            // A rewrite that starts just now closes the file that was listed last.
                            View::pin(files_, view.location).manifest == view.manifest;
  const Duration uptime = wall_clock().uptime();
  unwritten_since_ = is_unwritten ? std::optional{unwritten_since_.value_or(uptime)} : std::nullopt;
  status_.unwritten_for = uptime - unwritten_since_.value_or(uptime);
}

void Watcher::look_at(View view) {
  count_rewrites(view);
  look_for_writer(view);
  ByteCount stale = 0;
  for (const TempFile& temp : unused_temp_files(files_, view)) stale += temp.info.size;
  status_.stale_temp_bytes = stale;
  status_.free_bytes = files_.free_space(view.layout == Layout::multi_part ? view.location.aof_dir
                                                                           : view.location.dir);
  // An unlinked file that is held open would go on taking room on the server's disk.
  for (Part& part : view.parts) part.pinned.reset();
  for (Part& part : view.history) part.pinned.reset();
  status_.view.emplace(std::move(view)).require_complete();
}

}  // namespace aofkit::cli
