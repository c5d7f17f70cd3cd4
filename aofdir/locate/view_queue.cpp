#include <aofkit/aofdir/locate/view_queue.h>

namespace aofkit {
namespace {

// A pinned file that the server has unlinked still takes room on the server's disk.
constexpr std::size_t kMostPendingViews = 16;

}  // namespace

ViewQueue::ViewQueue(FileSystem& files, const View& first)
    : files_(&files), location_(first.location) {
  remember(first);
}

void ViewQueue::remember(const View& view) {
  const auto& info = view.manifest_info;
  manifest_ = info ? std::optional{Stamp{info->id, info->modified, info->size}} : std::nullopt;
  last_part_ = view.parts.empty() ? std::nullopt : std::optional{view.parts.back()};
}

bool ViewQueue::has_changed() const {
  const auto info = location_.only_file ? std::nullopt : files_->info(location_.manifest);
  if (manifest_ !=
      (info ? std::optional{Stamp{info->id, info->modified, info->size}} : std::nullopt)) {
    return true;
  }
  if (!last_part_) return files_->info(location_.legacy_file()).has_value();
  const auto now_there = files_->info(last_part_->path);
  if (!now_there || !last_part_->info) return now_there.has_value() != last_part_->info.has_value();
  return now_there->id != last_part_->info->id;
}

void ViewQueue::poll() {
  if (!has_changed()) return;
  if (pending_.size() == kMostPendingViews) pending_.pop_back();
  remember(pending_.emplace_back(View::pin(*files_, location_)));
  pending_.back().history.clear();
}

std::optional<View> ViewQueue::take() {
  if (pending_.empty()) return std::nullopt;
  View view = std::move(pending_.front());
  pending_.pop_front();
  return view;
}

std::optional<std::size_t> index_of_file(const std::vector<Part>& parts, const Part& part) {
  for (std::size_t index = parts.size(); index-- > 0;) {
    if (parts[index].info && part.info && parts[index].info->id == part.info->id) return index;
  }
  return std::nullopt;
}

}  // namespace aofkit
