#pragma once

#include "tools/aofd/activity.h"
#include "tools/aofd/configuration.h"
#include "tools/aofd/status.h"

namespace aofkit::cli {

/// The servers of one aofd, each with a `Supervisor`. One with a name is started again after a
/// failure, which holds up no other. A failure of the only one ends aofd.
class Fleet {
 public:
  /// The configuration must outlive it. Throws if the only server's archive cannot be had.
  Fleet(FileSystem& files, const Configuration& configuration, Log log,
        std::function<void()> on_fatal);
  Fleet(const Fleet&) = delete;
  Fleet& operator=(const Fleet&) = delete;
  ~Fleet();

  /// Starts and stops servers, so that they are the configuration's.
  void follow_configuration();
  /// Waits for all, and throws what has ended the only one.
  void stop();
  void force_rewrite();
  void force_drill();

  // The rest from any thread, which touches no disk for them.
  [[nodiscard]] bool has_names() const { return has_names_; }
  [[nodiscard]] bool has_server(const std::string& name) const {
    return members_.get().contains(name);
  }
  /// From its start until it is told to stop.
  [[nodiscard]] bool is_ready() const { return is_ready_; }
  /// Of all, or of the one with this name, if there is one.
  [[nodiscard]] std::vector<NamedStatus> statuses(const std::optional<std::string>& name) const;
  [[nodiscard]] std::optional<Activity> activity(const std::string& name) const;
  /// Those that are about no one server.
  [[nodiscard]] std::vector<std::string> warnings() const;

 private:
  class Member;
  using Members = std::map<std::string, std::shared_ptr<Member>>;

  FileSystem& files_;
  const Configuration& configuration_;
  Log log_;
  std::function<void()> on_fatal_;
  bool has_names_;
  std::atomic<bool> is_ready_ = false;
  JobSlot compactions_;  // One for all, since --memory is.
  Guarded<Members> members_;
  std::vector<std::shared_ptr<Member>> leaving_;
};

}  // namespace aofkit::cli
