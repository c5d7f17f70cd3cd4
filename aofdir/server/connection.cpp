#include <optional>
#include <utility>

#include <boost/asio/generic/stream_protocol.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/local/stream_protocol.hpp>
#include <boost/asio/ssl.hpp>
#include <boost/asio/write.hpp>
#include <fcntl.h>

#include <aofkit/aofdir/server/connection.h>
#include <aofkit/core/error.h>
#include <aofkit/core/format.h>

namespace aofkit {

namespace asio = boost::asio;
using ErrorCode = boost::system::error_code;
using AnyProtocol = asio::generic::stream_protocol;

namespace {

std::string fault_of_certificate(long verdict, std::string_view name, const TlsFiles& files) {
  switch (verdict) {
    case X509_V_ERR_CERT_HAS_EXPIRED: return "the server's certificate has expired";
    case X509_V_ERR_CERT_NOT_YET_VALID:
      return "the server's certificate is not valid yet; check this machine's clock";
    case X509_V_ERR_HOSTNAME_MISMATCH:
    case X509_V_ERR_IP_ADDRESS_MISMATCH:
      return fmt::format("the server's certificate is not for the name {}; see {}",
                         config_word(name), files.name_setting);
    case X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT:
    case X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN:
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT:
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY:
    case X509_V_ERR_UNABLE_TO_VERIFY_LEAF_SIGNATURE:
    case X509_V_ERR_CERT_SIGNATURE_FAILURE:
      return fmt::format("the server's certificate is not signed by a trusted authority; see {}",
                         files.authority_setting);
    default:
      return fmt::format("the server's certificate: {}", X509_verify_cert_error_string(verdict));
  }
}

/// Under TLS 1.3 the server's verdict on our own certificate comes after the handshake.
std::string explained(const ErrorCode& error) {
  if (error.category() != asio::error::get_ssl_category()) return error.message();
  switch (ERR_GET_REASON(static_cast<unsigned>(error.value()))) {
    case SSL_R_SSLV3_ALERT_CERTIFICATE_EXPIRED:
      return "the server says that the client's certificate has expired; see --cert";
    case SSL_R_TLSV1_ALERT_UNKNOWN_CA:
      return "the server does not trust the authority of the client's certificate; see --cert";
    case SSL_R_TLSV13_ALERT_CERTIFICATE_REQUIRED:
      return "the server wants a client's certificate; see --cert and --key";
    default: return error.message();
  }
}

}  // namespace

class Connection::Socket {
 public:
  Socket(const Endpoint& endpoint, Duration timeout) : label_(endpoint.label()), timeout_(timeout) {
    connect(endpoint);
    if (endpoint.transport == Endpoint::Transport::tls) start_tls(endpoint.host, endpoint.tls);
  }

  void start_tls(const std::string& host, const TlsFiles& files) {
    asio::ssl::context& context = tls_context_.emplace(asio::ssl::context::tls_client);
    if (files.ca_certificate.empty()) {
      context.set_default_verify_paths();
    } else {
      context.load_verify_file(files.ca_certificate.string());
    }
    if (!files.certificate.empty()) {
      context.use_certificate_chain_file(files.certificate.string());
      context.use_private_key_file((files.key.empty() ? files.certificate : files.key).string(),
                                   asio::ssl::context::pem);
    }
    std::string name = files.server_name.empty() ? host : files.server_name;
    tls_.emplace(socket_, context);
    tls_->set_verify_mode(asio::ssl::verify_peer);
    X509_VERIFY_PARAM* const wanted = SSL_get0_param(tls_->native_handle());
    // RFC 6066 allows no IP address as the server's name, and some proxies hang up at one.
    if (X509_VERIFY_PARAM_set1_ip_asc(wanted, name.c_str()) != 1) {
      if (X509_VERIFY_PARAM_set1_host(wanted, name.data(), name.size()) != 1) {
        fail(fmt::format("{} is not a name that a certificate can have", config_word(name)));
      }
      SSL_ctrl(tls_->native_handle(), SSL_CTRL_SET_TLSEXT_HOSTNAME, TLSEXT_NAMETYPE_host_name,
               name.data());
    }
    const ErrorCode error =
        finish([this](auto done) { tls_->async_handshake(asio::ssl::stream_base::client, done); });
    if (!error) return;
    const long verdict = SSL_get_verify_result(tls_->native_handle());
    fail("the TLS handshake failed: " +
         (verdict == X509_V_OK ? explained(error) : fault_of_certificate(verdict, name, files)));
  }

  bool distrusts_server() {
    return tls_ && SSL_get_verify_result(tls_->native_handle()) != X509_V_OK;
  }

  void send(std::string_view bytes) {
    const ErrorCode error = finish([&](auto done) {
      on_stream([&](auto& stream) { asio::async_write(stream, asio::buffer(bytes), done); });
    });
    if (error) fail("cannot send: " + explained(error));
  }

  std::string_view receive(Duration patience) {
    // A read that outlasts the patience stays pending: TLS cannot safely cancel one.
    if (!std::exchange(reading_, true)) {
      on_stream([this](auto& stream) {
        stream.async_read_some(asio::buffer(buffer_.get(), kBufferSize),
                               [this](const ErrorCode& error, std::size_t size) {
                                 read_result_ = error;
                                 received_ = size;
                               });
      });
    }
    if (!run_until(read_result_, patience)) return {};
    const ErrorCode error = *std::exchange(read_result_, std::nullopt);
    reading_ = false;
    if (error == asio::error::eof || error == asio::ssl::error::stream_truncated) {
      fail("the server closed the connection");
    }
    if (error) fail("the connection was lost: " + explained(error));
    return {buffer_.get(), received_};
  }

  [[noreturn]] void fail(std::string_view cause) const {
    throw Error(ErrorKind::failed, fmt::format("{}: {}", label_, cause),
                {.origin = Origin::source});
  }

 private:
  static constexpr std::size_t kBufferSize = 256 * kKiB;

  template <class Use>
  void on_stream(Use use) {
    if (tls_) {
      use(*tls_);
    } else {
      use(socket_);
    }
  }

  bool run_until(const std::optional<ErrorCode>& result, Duration patience) {
    const auto deadline = std::chrono::steady_clock::now() + patience;
    io_.restart();
    while (!result && (io_.poll_one() > 0 || io_.run_one_until(deadline) > 0)) {
    }
    return result.has_value();
  }

  /// Starts an operation and waits for it. One that times out is ended by closing the socket.
  template <class Start>
  ErrorCode finish(Start start) {
    std::optional<ErrorCode> result;
    start([&result](const ErrorCode& error, auto... /*size*/) { result = error; });
    if (run_until(result, timeout_)) return *result;
    ErrorCode ignored;
    socket_.close(ignored);
    io_.restart();
    io_.run();
    return asio::error::timed_out;
  }

  std::vector<AnyProtocol::endpoint> addresses_of(const Endpoint& endpoint) {
    if (endpoint.transport == Endpoint::Transport::unix_socket) {
      return {asio::local::stream_protocol::endpoint{endpoint.host}};
    }
    asio::ip::tcp::resolver resolver{io_};
    const std::string port = std::to_string(endpoint.port);
    constexpr auto kFlags = asio::ip::tcp::resolver::numeric_service;
    ErrorCode error;
    auto found = resolver.resolve(endpoint.host, port, kFlags, error);
    if (error && endpoint.fallback_host.empty()) {
      throw boost::system::system_error{error, "resolve"};
    }
    if (error) found = resolver.resolve(endpoint.fallback_host, port, kFlags);
    std::vector<AnyProtocol::endpoint> addresses;
    for (const auto& entry : found) addresses.emplace_back(entry.endpoint());
    return addresses;
  }

  void connect(const Endpoint& endpoint) {
    ErrorCode error = asio::error::host_not_found;
    for (const AnyProtocol::endpoint& address : addresses_of(endpoint)) {
      socket_ = AnyProtocol::socket{io_, address.protocol()};
      ::fcntl(socket_.native_handle(), F_SETFD, FD_CLOEXEC);
      error = finish([&](auto done) { socket_.async_connect(address, done); });
      if (!error) break;
    }
    if (error) fail("cannot connect: " + error.message());
    if (endpoint.transport != Endpoint::Transport::unix_socket) {
      socket_.set_option(asio::ip::tcp::no_delay{true});
    }
  }

  std::string label_;
  Duration timeout_;
  std::unique_ptr<char[]> buffer_ = std::make_unique_for_overwrite<char[]>(kBufferSize);
  bool reading_ = false;
  std::optional<ErrorCode> read_result_;
  std::size_t received_ = 0;
  asio::io_context io_{1};
  AnyProtocol::socket socket_{io_};
  std::optional<asio::ssl::context> tls_context_;
  std::optional<asio::ssl::stream<AnyProtocol::socket&>> tls_;
};

// Even an idle socket takes descriptors, so making one can fail.
Connection::Connection(const Endpoint& endpoint, Duration timeout) try
    : socket_(std::make_unique<Socket>(endpoint, timeout)) {
} catch (const boost::system::system_error& error) {
  throw Error(ErrorKind::failed,
              fmt::format("{}: cannot connect: {}", endpoint.label(), printable(error.what())),
              {.origin = Origin::source});
}
Connection::Connection(Connection&&) noexcept = default;
Connection& Connection::operator=(Connection&&) noexcept = default;
Connection::~Connection() = default;

void Connection::start_tls(const std::string& host, const TlsFiles& files) {
  try {
    socket_->start_tls(host, files);
  } catch (const boost::system::system_error& error) {
    throw Error(ErrorKind::usage,
                fmt::format("cannot load the certificates: {}", printable(error.what())),
                {.file = files.ca_certificate});
  }
}

bool Connection::distrusts_server() const { return socket_->distrusts_server(); }
void Connection::send(std::string_view bytes) { socket_->send(bytes); }
std::string_view Connection::receive(Duration patience) { return socket_->receive(patience); }
void Connection::fail(std::string_view cause) const { socket_->fail(cause); }

}  // namespace aofkit
