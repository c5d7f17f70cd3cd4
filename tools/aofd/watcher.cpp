#include "tools/aofd/watcher.h"

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/pinning.h>
#include <aofkit/aofdir/locate/temp_files.h>
#include <aofkit/core/format.h>

namespace aofkit::cli {

void Watcher::poll() {
  const std::string earlier_problem = std::exchange(status_.problem, "");
  const View* const earlier = std::exchange(view_, nullptr);
  status_.in_use = Answer::unknown;
  status_.unwritten_for = {};
  status_.free_bytes.reset();
  try {
    // Once found, an AOF stays the one, even if a copy of it turns up beside it.
    const Location location =
        earlier != nullptr && earlier_problem.empty() ? earlier->location : find_();
    look_at(views_.refresh(location));
  } catch (const Error& error) {
    status_.problem = error.what();
    if (view_ == nullptr) status_.stale_temp_bytes.reset();
  }
  if (status_.problem != earlier_problem) {
    log_(status_.problem.empty() ? LogLevel::info : LogLevel::warning,
         status_.problem.empty()
             ? fmt::format("watching {}", view_->parts.back().path.parent_path())
             : status_.problem);
  }
}

DirectoryStatus Watcher::status() const {
  DirectoryStatus status = status_;
  if (view_ != nullptr) status.view = *view_;
  return status;
}

void Watcher::look_for_stopped_server() {
  const Duration uptime = wall_clock().uptime();
  if (uptime < next_look_at_processes_) return;
  next_look_at_processes_ = uptime + std::chrono::seconds{2};
  if (const auto failure = failure_of([this] {
        status_.is_server_stopped =
            view_ != nullptr && aofkit::is_server_stopped(files_, view_->location.dir);
      })) {
    status_.problem = failure->what();
  }
}

void Watcher::count_rewrites(const View& view) {
  if (!view.parts.empty()) {
    const std::uint64_t in_a_row = rewrite_status_shown_by(view.manifest).consecutive_failures;
    status_.failed_rewrites += in_a_row - std::min(in_a_row, failures_in_a_row_);
    failures_in_a_row_ = in_a_row;
  }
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
  const bool is_unwritten =
      !view.parts.empty() && is_written == Answer::no &&
      server_usage(files_, view.location.dir, {}).in_use == Answer::yes &&
      // A rewrite that starts just now closes the file that was listed last.
      pin_view(files_, view.location, {false, &view}).manifest == view.manifest;
  const Duration uptime = wall_clock().uptime();
  unwritten_since_ = is_unwritten ? std::optional{unwritten_since_.value_or(uptime)} : std::nullopt;
  status_.unwritten_for = uptime - unwritten_since_.value_or(uptime);
}

void Watcher::look_at(const View& view) {
  count_rewrites(view);
  look_for_writer(view);
  if (views_.has_news() || !status_.stale_temp_bytes) {
    ByteCount stale = 0;
    for (const TempFile& temp : unused_temp_files(files_, view)) stale += temp.info.size;
    status_.stale_temp_bytes = stale;
    fault_ = failure_of([&view] { view.require_complete(); });
  }
  status_.free_bytes = files_.free_space(view.layout == Layout::multi_part ? view.location.aof_dir
                                                                           : view.location.dir);
  view_ = &view;
  if (fault_) throw Error{*fault_};
}

}  // namespace aofkit::cli
