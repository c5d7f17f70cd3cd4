#pragma once

#include <memory>
#include <thread>

#include "tools/aofd/activity.h"
#include "tools/aofd/settings.h"
#include "tools/aofd/status.h"

namespace aofkit::cli {

using StatusSource = std::function<std::shared_ptr<const DaemonStatus>()>;

/// Serves the read-only routes on threads of its own. A request is limited in size and time, and so
/// is the number that are taken on, so that no client can starve the rest of the daemon.
class HttpService {
 public:
  /// Throws if the address cannot be had. `status` is called from the service's threads, one at a
  /// time.
  HttpService(const ListenAddress& address, StatusSource status, ActivityWatch& activity);
  HttpService(const HttpService&) = delete;
  HttpService& operator=(const HttpService&) = delete;
  ~HttpService();

  [[nodiscard]] int port() const { return port_; }

 private:
  class Server;
  std::unique_ptr<Server> server_;
  int port_ = 0;
  std::jthread listener_;
};

}  // namespace aofkit::cli
