#pragma once

#include <memory>

#include <aofkit/aofdir/server/endpoint.h>

namespace aofkit {

/// Bytes to and from a server over TCP, TLS or a Unix socket. Every wait has a deadline. After an
/// Error the connection is of no further use.
class Connection {
 public:
  Connection(const Endpoint& endpoint, Duration timeout);
  Connection(Connection&&) noexcept;
  Connection& operator=(Connection&&) noexcept;
  ~Connection();

  /// For a connection that began without TLS, as one through a proxy does.
  void start_tls(const std::string& host, const TlsFiles& files);
  /// Whether that failed because of the server's certificate.
  [[nodiscard]] bool distrusts_server() const;

  void send(std::string_view bytes);

  /// What has arrived, valid until the next call. Empty if nothing came within `patience`.
  std::string_view receive(Duration patience);

  /// Throws an Error that names the server.
  [[noreturn]] void fail(std::string_view cause) const;

 private:
  class Socket;
  std::unique_ptr<Socket> socket_;
};

}  // namespace aofkit
