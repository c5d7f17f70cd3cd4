#include <aofkit/aofdir/locate/pinning.h>
#include <aofkit/aofdir/locate/view_cache.h>

namespace aofkit {
namespace {

constexpr std::size_t kPartsAlwaysSeen = 100;
// About a thousand times what it takes to look at one.
constexpr Duration kTrustForEachPart = std::chrono::milliseconds{30};

bool is_unchanged(const std::optional<FileInfo>& before, const std::optional<FileInfo>& now) {
  return before && now && before->id == now->id && before->modified == now->modified &&
         before->size == now->size;
}

}  // namespace

bool ViewCache::take_growth(const std::optional<FileInfo>& folder) {
  if (!is_unchanged(folder_, folder) ||
      !is_unchanged(view_->manifest_info, files_.info(view_->location.manifest))) {
    return false;
  }
  Part& last = view_->parts.back();
  const auto now = files_.info(last.path);
  if (!now || !last.info || now->id != last.info->id) return false;
  last.info = now;
  return true;
}

const View& ViewCache::refresh(const Location& location) {
  const auto folder = files_.info(location.aof_dir);
  const bool is_trusted = view_ && !view_->parts.empty() && clock_.uptime() < trusted_until_ &&
                          view_->location.manifest == location.manifest && folder && folder_ &&
                          folder->id == folder_->id;
  has_news_ = !is_trusted || !take_growth(folder);
  if (!has_news_) return *view_;

  const std::optional<View> earlier = std::exchange(view_, std::nullopt);
  view_ = pin_view(files_, location, {false, is_trusted ? &*earlier : nullptr});
  folder_ = folder;
  if (const std::size_t parts = view_->parts.size() + view_->history.size(); !is_trusted) {
    trusted_until_ = parts > kPartsAlwaysSeen
                         ? clock_.uptime() + kTrustForEachPart * static_cast<std::int64_t>(parts)
                         : Duration{};
  }
  return *view_;
}

}  // namespace aofkit
