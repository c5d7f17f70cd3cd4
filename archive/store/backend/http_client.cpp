#include <utility>

#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/string_body.hpp>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/store/backend/http_client.h>
#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

namespace http = boost::beast::http;
using namespace std::chrono_literals;

// Servers close a connection that is idle for longer, and a request on it would cost a retry.
constexpr Duration kLongestIdle = 15s;
constexpr Duration kGlance = 50ms;
constexpr std::size_t kSendSlice = 128 * kKiB;
constexpr ByteCount kLongestErrorReply = 64 * kKiB;
constexpr int kMostInterimReplies = 10;

/// A static program has only Debian's place for them built in.
Path system_authorities() {
  if (environment_value("SSL_CERT_FILE") || environment_value("SSL_CERT_DIR")) return {};
  for (const char* const file :
       {"/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt",
        "/etc/ssl/ca-bundle.pem", "/etc/ssl/cert.pem"}) {
    if (is_regular_file(local_file_system(), file)) return file;
  }
  return {};
}

class ReplyReader {
 public:
  ReplyReader(Connection& connection, const StoreAccess& access, ByteCount limit)
      : connection_(connection), access_(access), limit_(std::max(limit, kLongestErrorReply)) {}

  void expect_no_body() { expects_body_ = false; }

  [[nodiscard]] bool leaves_connection_usable() const {
    return parser_->is_done() && parser_->keep_alive() && unparsed_.empty();
  }

  HttpReply read() {
    bool fits = true;
    // A status such as 100 Continue comes before the real one, asked for or not.
    for (int interim = 0;
         interim == 0 || (interim < kMostInterimReplies && parser_->get().result_int() / 100 == 1);
         ++interim) {
      parser_.emplace().body_limit(limit_);
      parser_->header_limit(64 * kKiB);
      parser_->skip(!expects_body_);
      for (fits = parse(); fits && !parser_->is_done(); fits = parse()) unparsed_ += receive();
    }
    HttpReply reply{.status = parser_->get().result_int(),
                    .body = std::move(parser_->get().body()),
                    .is_too_large = !fits};
    for (const auto& field : parser_->get()) {
      reply.headers[lower_case({field.name_string().data(), field.name_string().size()})] = {
          field.value().data(), field.value().size()};
    }
    return reply;
  }

 private:
  std::string_view receive() {
    for (Duration silence{}; silence < access_.timeout; silence += kGlance) {
      access_.keep_going();
      try {
        if (const std::string_view bytes = connection_.receive(kGlance); !bytes.empty()) {
          return bytes;
        }
      } catch (const Error&) {
        // Only a reply that states no length ends with its connection.
        if (!parser_->is_header_done() || !parser_->need_eof() ||
            parser_->get().result_int() / 100 == 2) {
          throw;
        }
        boost::beast::error_code ignored;
        parser_->put_eof(ignored);
        return {};
      }
    }
    connection_.fail("no answer within " + format_duration(access_.timeout));
  }

  /// False if the body is past its limit.
  bool parse() {
    while (!unparsed_.empty() && !parser_->is_done()) {
      boost::beast::error_code error;
      unparsed_.erase(0, parser_->put(boost::asio::buffer(unparsed_), error));
      if (error == http::error::need_more && unparsed_.size() < kMiB) break;
      if (error == http::error::body_limit) return false;
      if (error) connection_.fail("the answer is not HTTP: " + error.message());
    }
    return true;
  }

  Connection& connection_;
  const StoreAccess& access_;
  ByteCount limit_;
  bool expects_body_ = true;
  std::optional<http::response_parser<http::string_body>> parser_;
  std::string unparsed_;
};

std::string head_of(const HttpRequest& request, const HttpUrl& url) {
  HttpHeaders headers = request.headers;
  headers["host"] = url.authority();
  headers["user-agent"] = "aofkit";
  if (request.method == "PUT" || request.method == "POST") {
    headers["content-length"] = std::to_string(request.body.size());
  }
  std::string head = fmt::format("{} {}{}{} HTTP/1.1\r\n", request.method, request.path,
                                 request.query.empty() ? "" : "?", request.query_text());
  for (const auto& [name, value] : headers) {
    if (value.find_first_of("\r\n") != std::string::npos) {
      throw Error(ErrorKind::usage,
                  fmt::format("the value for the header {} has a line break in it", name));
    }
    head += fmt::format("{}: {}\r\n", name, value);
  }
  return head + "\r\n";
}

}  // namespace

std::string HttpRequest::query_text() const {
  std::string text;
  for (const auto& [name, value] : query) {
    text += fmt::format("{}{}={}", text.empty() ? "" : "&", percent_encoded(name),
                        percent_encoded(value));
  }
  return text;
}

std::string HttpReply::header(const std::string& name) const {
  const auto found = headers.find(name);
  return found == headers.end() ? "" : found->second;
}

HttpClient::HttpClient(HttpUrl url, HttpTrust trust, StoreAccess access)
    : url_(std::move(url)),
      proxy_(proxy_for(url_)),
      trust_(std::move(trust)),
      access_(std::move(access)) {}

Connection HttpClient::connect() const {
  const HttpUrl& first_hop = proxy_ ? *proxy_ : url_;
  Connection connection{
      {.host = first_hop.host,
       .port = first_hop.port,
       .name = proxy_ ? fmt::format("{} through the proxy {}", url_.label(), proxy_->label())
                      : url_.label()},
      access_.timeout};
  if (proxy_) {
    const std::string password =
        proxy_->credentials.empty()
            ? ""
            : "proxy-authorization: Basic " + base64_of(proxy_->credentials) + "\r\n";
    connection.send(fmt::format("CONNECT {0} HTTP/1.1\r\nhost: {0}\r\n{1}\r\n",
                                url_.host_and_port(), password));
    ReplyReader reader{connection, access_, 0};
    reader.expect_no_body();
    if (const HttpReply reply = reader.read(); !reply.is_ok()) {
      connection.fail(
          fmt::format("the proxy answers {}; see HTTPS_PROXY and NO_PROXY", reply.status));
    }
  }
  if (!url_.is_secure) return connection;
  try {
    connection.start_tls(
        url_.host,
        {.ca_certificate = trust_.authorities.empty() ? system_authorities() : trust_.authorities,
         .authority_setting = trust_.authority_setting,
         .name_setting = trust_.name_setting});
  } catch (const Error& error) {
    if (error.kind() == ErrorKind::usage) throw;
    throw Error(connection.distrusts_server() ? ErrorKind::refused : ErrorKind::failed,
                error.cause());
  }
  return connection;
}

Connection HttpClient::take_connection() {
  for (;;) {
    std::unique_lock lock{mutex_};
    if (idle_.empty()) break;
    Idle idle = std::move(idle_.back());
    idle_.pop_back();
    lock.unlock();
    bool is_quiet = false;
    try_quietly([&] { is_quiet = idle.connection.receive(0ms).empty(); });
    if (is_quiet && std::chrono::steady_clock::now() - idle.since < kLongestIdle) {
      return std::move(idle.connection);
    }
  }
  return connect();
}

HttpReply HttpClient::send(const HttpRequest& request) {
  const std::string head = head_of(request, url_);
  Connection connection = take_connection();
  ReplyReader reader{connection, access_, request.reply_limit};
  connection.send(head + std::string{request.body.substr(0, kSendSlice)});
  for (std::size_t at = kSendSlice; at < request.body.size(); at += kSendSlice) {
    access_.keep_going();
    try {
      connection.send(request.body.substr(at, kSendSlice));
    } catch (const Error&) {
      // A server that refuses need not wait for the body.
      HttpReply refusal;
      if (try_quietly([&] { refusal = reader.read(); }) && !refusal.is_ok()) return refusal;
      throw;
    }
  }
  HttpReply reply = reader.read();
  if (reader.leaves_connection_usable()) {
    const std::scoped_lock lock{mutex_};
    idle_.push_back({std::move(connection), std::chrono::steady_clock::now()});
  }
  return reply;
}

}  // namespace aofkit
