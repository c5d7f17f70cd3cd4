#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <aofkit/core/units.h>

namespace aofkit {

struct TlsFiles {
  Path ca_certificate;  ///< Empty for the system's own.
  Path certificate;
  Path key;
  std::string server_name;  ///< What the server's certificate must name, if not the host.
  // What a message tells the user to see.
  std::string_view authority_setting = "--cacert";
  std::string_view name_setting = "--sni";
};

struct Sentinels;

/// Where a server is, and how to sign in to it.
struct Endpoint {
  enum class Transport { tcp, tls, unix_socket };

  Transport transport = Transport::tcp;
  std::string host;  ///< Or the socket's path.
  std::uint16_t port = 6379;
  std::string user;
  std::string password;
  Path password_file;  ///< If set, it is read at each connection, in place of `password`.
  TlsFiles tls;
  std::string name;  ///< Its label, if it is no Redis server.
  /// If set, they are asked for the host and the port at each connection.
  std::shared_ptr<const Sentinels> sentinels;
  bool is_from_sentinels = false;
  std::string fallback_host;   ///< For when `host` has no address here.
  bool port_is_plain = false;  ///< The server there is asked for its TLS port.

  /// Safe to print: it never holds the password.
  [[nodiscard]] std::string label() const;
};

struct Sentinels {
  std::vector<Endpoint> addresses;
  std::string name;  ///< What they call the primary.
};

/// `redis://[user[:password]@]host[:port][/db]`, the same with `rediss://`,
/// `unix://[user[:password]@]/path`, or just `host:port` or `host port`. Or, for a primary that
/// sentinels name, `redis+sentinel://[user[:password]@]host[:port][,host[:port]...]/name` and the
/// same with `rediss+`. The usage Error that it throws never quotes the URL.
Endpoint parse_url(std::string_view url);

/// Whether it starts with one of the schemes of `parse_url`.
bool is_server_url(std::string_view text);

/// The first line of the file, which may be a pipe.
std::string read_password(const Path& path);

}  // namespace aofkit
