#include "tools/aofd/http/http_service.h"

#include <list>

#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/ip/v6_only.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/thread_pool.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/core/tcp_stream.hpp>
#include <boost/beast/http/empty_body.hpp>
#include <boost/beast/http/read.hpp>
#include <boost/beast/http/string_body.hpp>
#include <boost/beast/http/write.hpp>
#include <fcntl.h>
#include <netinet/tcp.h>

#include <aofkit/core/format.h>

#include "tools/aofd/http/page.h"
#include "tools/aofd/http/routes.h"

namespace aofkit::cli {
namespace {

using namespace std::chrono_literals;
namespace asio = boost::asio;
namespace http = boost::beast::http;
using Tcp = asio::ip::tcp;
using Steady = std::chrono::steady_clock;
using Failure = boost::system::error_code;

constexpr std::uint32_t kMaxRequestSize = 16 * kKiB;
constexpr auto kRequestTime = 2s;
constexpr auto kResponseTime = 5s;
constexpr std::size_t kWorkers = 4;
constexpr std::size_t kMostConnections = 64;
// These two hold only while all connections are taken.
constexpr auto kLongestSilence = 100ms;
constexpr auto kLongestStay = 500ms;

/// One request and its response. It lives for as long as something is pending for it.
class Exchange : public std::enable_shared_from_this<Exchange> {
 public:
  Exchange(Tcp::socket socket, const Fleet& fleet, asio::thread_pool& workers)
      : stream_(std::move(socket)), fleet_(fleet), workers_(workers) {}

  void start() {
    parser_.header_limit(kMaxRequestSize);
    // No body is ever read.
    parser_.body_limit(~std::uint64_t{0});
    stream_.expires_after(kRequestTime);
    http::async_read_header(
        stream_, buffer_, parser_,
        [self = shared_from_this()](const Failure& failure, std::size_t /*size*/) {
          self->take_request(failure);
        });
  }

  /// The kernel also counts the time that it has waited to be accepted.
  [[nodiscard]] bool is_stalled() {
    tcp_info info{};
    socklen_t size = sizeof info;
    Failure ignored;
    return !has_request_ && stream_.socket().available(ignored) == 0 &&
           ::getsockopt(stream_.socket().native_handle(), IPPROTO_TCP, TCP_INFO, &info, &size) ==
               0 &&
           Duration{info.tcpi_last_data_recv} >= kLongestSilence;
  }

  [[nodiscard]] bool has_overstayed() const { return Steady::now() - accepted_ >= kLongestStay; }

  void close() {
    is_closed_ = true;
    stream_.close();
  }

 private:
  void take_request(const Failure& failure) {
    has_request_ = true;
    if (failure) {
      if (failure == boost::beast::error::timeout || failure == http::error::end_of_stream) return;
      return respond({400, "that is no HTTP request of up to 16 KiB\n"});
    }
    const auto& request = parser_.get();
    if (request.method() != http::verb::get && request.method() != http::verb::head) {
      response_.set(http::field::allow, "GET, HEAD");
      return respond({405, "aofd's HTTP is read-only\n"});
    }
    std::string path{request.target().substr(0, request.target().find('?'))};
    if (auto answer = answer_probe(fleet_, path)) return respond(std::move(*answer));
    asio::post(workers_, [self = shared_from_this(), home = stream_.get_executor(),
                          path = std::move(path)]() mutable {
      RouteAnswer answer{500, "aofd could not gather its status\n"};
      if (!self->is_closed_) try_quietly([&] { answer = answer_route(self->fleet_, path); });
      asio::post(home, [self = std::move(self), answer = std::move(answer)]() mutable {
        self->respond(std::move(answer));
      });
    });
  }

  void respond(RouteAnswer answer) {
    if (is_closed_) return;
    response_.result(answer.code);
    response_.set(http::field::content_type, std::string{answer.type});
    if (!answer.location.empty()) response_.set(http::field::location, answer.location);
    response_.set("Content-Security-Policy", kContentSecurityPolicy);
    response_.set("X-Content-Type-Options", "nosniff");
    response_.set("Referrer-Policy", "no-referrer");
    response_.set(http::field::cache_control, "no-store");
    response_.keep_alive(false);
    response_.content_length(answer.body.size());
    if (parser_.get().method() != http::verb::head) response_.body() = std::move(answer.body);
    stream_.expires_after(kResponseTime);
    http::async_write(
        stream_, response_,
        [self = shared_from_this()](const Failure& /*failure*/, std::size_t /*size*/) {});
  }

  boost::beast::tcp_stream stream_;
  const Fleet& fleet_;
  asio::thread_pool& workers_;
  Steady::time_point accepted_ = Steady::now();
  boost::beast::flat_buffer buffer_{kMaxRequestSize};
  http::request_parser<http::empty_body> parser_;
  http::response<http::string_body> response_;
  bool has_request_ = false;
  std::atomic<bool> is_closed_ = false;
};

}  // namespace

/// One thread does all the reading and writing, and answers the probes. Workers wait for a status.
class HttpService::Server {
 public:
  Server(const ListenAddress& address, const Fleet& fleet) : fleet_(fleet) {
    listen(address);
    port_ = acceptor_.local_endpoint().port();
    accept_next();
    thread_ = std::jthread{[this] {
      // A client that runs out of memory ends only itself.
      while (!try_quietly([this] { context_.run(); })) {
      }
    }};
  }
  Server(const Server&) = delete;
  Server& operator=(const Server&) = delete;
  ~Server() { context_.stop(); }

  [[nodiscard]] int port() const { return port_; }

 private:
  void listen(const ListenAddress& address) {
    Failure failure;
    for (const auto& found : Tcp::resolver{context_}.resolve(
             address.host, std::to_string(address.port), Tcp::resolver::passive, failure)) {
      Failure ignored;
      acceptor_.close(ignored);
      if (acceptor_.open(found.endpoint().protocol(), failure)) continue;
      ::fcntl(acceptor_.native_handle(), F_SETFD, FD_CLOEXEC);
      acceptor_.set_option(Tcp::acceptor::reuse_address{true}, ignored);
      acceptor_.set_option(asio::ip::v6_only{false}, ignored);
      if (!acceptor_.bind(found.endpoint(), failure) && !acceptor_.listen(SOMAXCONN, failure)) {
        return;
      }
    }
    throw Error(ErrorKind::failed,
                fmt::format("cannot listen on {}:{}: {}", printable(address.host), address.port,
                            failure.message()),
                {.advice = "choose another address with --listen"});
  }

  /// While there is no room, new clients wait in the kernel and hold no descriptor of ours.
  void accept_next() {
    if (!make_room()) return accept_later();
    acceptor_.async_accept([this](const Failure& failure, Tcp::socket socket) {
      if (failure) return accept_later();
      ::fcntl(socket.native_handle(), F_SETFD, FD_CLOEXEC);
      try_quietly([&] {
        const auto exchange = std::make_shared<Exchange>(std::move(socket), fleet_, workers_);
        exchanges_.push_back(exchange);
        exchange->start();
      });
      accept_next();
    });
  }

  void accept_later() {
    pause_.expires_after(10ms);
    pause_.async_wait([this](const Failure& /*failure*/) { accept_next(); });
  }

  bool make_room() {
    std::erase_if(exchanges_, [](const auto& exchange) { return exchange.expired(); });
    if (exchanges_.size() < kMostConnections) return true;
    return close_first(&Exchange::is_stalled) || close_first(&Exchange::has_overstayed);
  }

  template <class Test>
  bool close_first(Test is_in_the_way) {
    for (auto each = exchanges_.begin(); each != exchanges_.end(); ++each) {
      const std::shared_ptr<Exchange> exchange = each->lock();
      if (!exchange || !std::invoke(is_in_the_way, *exchange)) continue;
      exchange->close();
      exchanges_.erase(each);
      return true;
    }
    return false;
  }

  const Fleet& fleet_;
  asio::io_context context_{1};
  Tcp::acceptor acceptor_{context_};
  asio::steady_timer pause_{context_};
  std::list<std::weak_ptr<Exchange>> exchanges_;  // Oldest first. Each ends on the one thread.
  int port_ = 0;
  asio::thread_pool workers_{kWorkers};
  std::jthread thread_;
};

HttpService::HttpService(const ListenAddress& address, const Fleet& fleet)
    : server_(std::make_unique<Server>(address, fleet)) {}

HttpService::~HttpService() = default;

int HttpService::port() const { return server_->port(); }

}  // namespace aofkit::cli
