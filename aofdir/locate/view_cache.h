#pragma once

#include <aofkit/aofdir/io/clock.h>
#include <aofkit/aofdir/view.h>

namespace aofkit {

/// For work that looks at one directory again and again. A look at a large directory in which only
/// the last part has grown takes three system calls. It holds no file open.
class ViewCache {
 public:
  /// Both must outlive it.
  ViewCache(FileSystem& files, const Clock& clock) : files_(files), clock_(clock) {}

  /// The next call changes it in place, and if that throws, it is gone. Where there are over 100
  /// parts, a change within a sealed one may show late, by 30 ms for each part.
  const View& refresh(const Location& location);
  /// Whether that look may have found more than a longer last part.
  [[nodiscard]] bool has_news() const { return has_news_; }
  /// The next look takes nothing for granted.
  void forget() { view_.reset(); }

 private:
  bool take_growth(const std::optional<FileInfo>& folder);

  FileSystem& files_;
  const Clock& clock_;
  std::optional<View> view_;
  std::optional<FileInfo> folder_;
  Duration trusted_until_{};  // An uptime.
  bool has_news_ = true;
};

}  // namespace aofkit
