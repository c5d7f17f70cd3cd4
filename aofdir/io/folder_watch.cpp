#include <array>

#include <poll.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>

#include <aofkit/aofdir/io/folder_watch.h>

namespace aofkit {

FolderWatch::FolderWatch(Events events)
    : events_(events), alarm_(::eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) {}

void FolderWatch::watch(const Path& folder) {
  // A user gets only a few of these, so one that serves as an alarm takes none.
  if (inotify_.get() < 0) inotify_ = Descriptor{::inotify_init1(IN_NONBLOCK | IN_CLOEXEC)};
  std::uint32_t mask = IN_CREATE | IN_DELETE | IN_MOVED_FROM | IN_MOVED_TO | IN_MOVE_SELF;
  if (events_ == Events::names_and_writes) mask |= IN_MODIFY;
  const int current = ::inotify_add_watch(inotify_.get(), folder.c_str(), mask);
  if (watched_ >= 0 && watched_ != current) ::inotify_rm_watch(inotify_.get(), watched_);
  watched_ = current;
}

void FolderWatch::wait(Duration timeout) {
  std::array<pollfd, 2> sources{{{inotify_.get(), POLLIN, 0}, {alarm_.get(), POLLIN, 0}}};
  if (::poll(sources.data(), sources.size(), static_cast<int>(timeout.count())) <= 0) return;
  std::array<char, 16 * kKiB> discarded;
  for (const pollfd& source : sources) {
    // One read, since a busy writer could refill the queue for ever.
    if (source.revents != 0 && ::read(source.fd, discarded.data(), discarded.size()) < 0) return;
  }
}

void FolderWatch::wake() { ::eventfd_write(alarm_.get(), 1); }

}  // namespace aofkit
