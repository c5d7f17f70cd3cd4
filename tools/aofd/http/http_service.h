#pragma once

#include <memory>

#include "tools/aofd/fleet.h"

namespace aofkit::cli {

/// Serves the read-only routes on threads of its own. A request is limited in size and time, and a
/// client that stalls gives way to the next, so that none can starve aofd or another client.
class HttpService {
 public:
  /// Throws if the address cannot be had. The fleet must outlive it.
  HttpService(const ListenAddress& address, const Fleet& fleet);
  HttpService(const HttpService&) = delete;
  HttpService& operator=(const HttpService&) = delete;
  ~HttpService();

  [[nodiscard]] int port() const;

 private:
  class Server;
  std::unique_ptr<Server> server_;
};

}  // namespace aofkit::cli
