#include "tools/aofd/http/http_service.h"

#include <condition_variable>

#include <httplib.h>
#include <poll.h>

#include <aofkit/aofdir/io/descriptor.h>
#include <aofkit/core/format.h>

#include "tools/aofd/health.h"
#include "tools/aofd/http/metrics.h"
#include "tools/aofd/http/page.h"
#include "tools/aofd/http/status_json.h"

namespace aofkit::cli {
namespace {

using namespace std::chrono_literals;
using Steady = std::chrono::steady_clock;

constexpr std::size_t kMaxRequestSize = 16 * kKiB;
constexpr auto kRequestTime = 2s;
constexpr auto kResponseTime = 5s;
constexpr std::size_t kWorkers = 8;
constexpr std::size_t kMostConnections = 64;

/// One request and its response. The library's own stream limits neither a request's size nor its
/// total time. It holds `turn` for as long as it lives, except while it waits for its client.
class BoundedStream final : public httplib::Stream {
 public:
  BoundedStream(socket_t socket, Steady::time_point accepted, std::mutex& turn)
      : socket_(socket), read_deadline_(accepted + kRequestTime), turn_(turn) {}

  [[nodiscard]] bool is_readable() const override { return is_ready(POLLIN, read_deadline_); }
  [[nodiscard]] bool is_writable() const override { return is_ready(POLLOUT, write_deadline_); }
  [[nodiscard]] socket_t socket() const override { return socket_; }
  void get_remote_ip_and_port(std::string& /*ip*/, int& /*port*/) const override {}
  void get_local_ip_and_port(std::string& /*ip*/, int& /*port*/) const override {}

  ssize_t read(char* to, size_t size) override {
    if (consumed_ == received_) {
      if (received_ == request_.size() || !is_readable()) return -1;
      const ssize_t count =
          ::recv(socket_, &request_.at(received_), request_.size() - received_, MSG_DONTWAIT);
      if (count <= 0) return count;
      received_ += static_cast<std::size_t>(count);
    }
    const std::size_t taken =
        std::string_view{request_.data(), received_}.copy(to, size, consumed_);
    consumed_ += taken;
    return static_cast<ssize_t>(taken);
  }

  ssize_t write(const char* from, size_t size) override {
    return is_writable() ? ::send(socket_, from, size, MSG_DONTWAIT | MSG_NOSIGNAL) : -1;
  }

 private:
  [[nodiscard]] bool is_ready(short event, Steady::time_point deadline) const {
    pollfd source{socket_, event, 0};
    const auto left = std::max(std::chrono::ceil<Duration>(deadline - Steady::now()), 0ms);
    turn_.unlock();
    const int ready = ::poll(&source, 1, static_cast<int>(left.count()));
    turn_.lock();
    return ready > 0;
  }

  socket_t socket_;
  Steady::time_point read_deadline_;
  mutable std::unique_lock<std::mutex> turn_;
  Steady::time_point write_deadline_ = Steady::now() + kResponseTime;
  std::array<char, kMaxRequestSize> request_{};
  std::size_t received_ = 0;
  std::size_t consumed_ = 0;
};

/// Runs each connection's first step on the accepting thread, where the time of arrival is known.
class AtOnce final : public httplib::TaskQueue {
 public:
  void enqueue(std::function<void()> task) override { task(); }
  void shutdown() override {}
};

}  // namespace

class HttpService::Server final : public httplib::Server {
 public:
  Server(StatusSource status, ActivityWatch& activity)
      : status_(std::move(status)), activity_(activity) {
    new_task_queue = [] { return new AtOnce; };
    // The library's default lets a second aofd share the port without a word.
    set_socket_options([](socket_t socket) {
      const int on = 1;
      ::setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    });
    set_pre_routing_handler([this](const httplib::Request& request, httplib::Response& response) {
      answer(request, response);
      return HandlerResponse::Handled;
    });
  }
  ~Server() override { workers_.shutdown(); }

  /// The library asks for a backlog of five.
  void widen_backlog() { ::listen(svr_sock_, SOMAXCONN); }

 private:
  void answer(const httplib::Request& request, httplib::Response& response) const {
    const auto reply = [&response](int code, const std::string& body,
                                   const char* type = "text/plain; charset=utf-8") {
      response.status = code;
      response.set_content(body, type);
    };
    response.set_header("Content-Security-Policy", kContentSecurityPolicy);
    response.set_header("X-Content-Type-Options", "nosniff");
    response.set_header("Referrer-Policy", "no-referrer");
    response.set_header("Cache-Control", "no-store");
    // Ranges would let a small request ask for a large response.
    if (!request.ranges.empty()) const_cast<httplib::Request&>(request).ranges.clear();
    if (request.method != "GET" && request.method != "HEAD") {
      response.set_header("Allow", "GET, HEAD");
      reply(405, "aofd's HTTP is read-only\n");
    } else if (request.path == "/status") {
      reply(200, status_to_json(*status_()), "application/json");
    } else if (request.path == "/activity") {
      reply(200, activity_to_json(activity_.ask()), "application/json");
    } else if (request.path == "/manifest") {
      const auto manifest = manifest_to_json(*status_());
      reply(manifest ? 200 : 503, manifest.value_or("{\"error\": \"there is no AOF to watch\"}\n"),
            "application/json");
    } else if (request.path == "/metrics") {
      // Old figures would keep the alerts quiet, and a failed scrape does not.
      const auto status = status_();
      reply(status->is_stale ? 503 : 200, status_to_metrics(*status),
            "text/plain; version=0.0.4; charset=utf-8");
    } else if (request.path == "/healthz") {
      const std::vector<std::string> problems = texts_of(problems_in(*status_()));
      reply(problems.empty() ? 200 : 503,
            problems.empty() ? "ok\n" : fmt::format("{}\n", fmt::join(problems, "\n")));
    } else if (const auto file = page_file_at(request.path)) {
      reply(200, std::string{file->content}, file->type);
    } else {
      reply(404, "the routes are /, /status, /activity, /manifest, /healthz and /metrics\n");
    }
  }

  /// While all slots are taken, new clients wait in the kernel's backlog and hold no descriptor of
  /// ours.
  bool process_and_close_socket(socket_t socket) override {
    std::unique_lock lock{mutex_};
    slot_freed_.wait(lock, [this] { return connections_ < kMostConnections; });
    ++connections_;
    workers_.enqueue([this, socket, accepted = Steady::now()] {
      {
        const Descriptor closer{socket};
        try_quietly([&] {
          BoundedStream stream{socket, accepted, turn_};
          bool closed = false;
          process_request(stream, true, closed, nullptr);
        });
      }
      const std::scoped_lock freeing{mutex_};
      --connections_;
      slot_freed_.notify_one();
    });
    return true;
  }

  StatusSource status_;
  ActivityWatch& activity_;
  // The workers wait for their clients together but work in turn, so that HTTP takes one core at
  // most.
  std::mutex turn_;
  std::mutex mutex_;
  std::condition_variable slot_freed_;
  std::size_t connections_ = 0;
  httplib::ThreadPool workers_{kWorkers};
};

HttpService::HttpService(const ListenAddress& address, StatusSource status, ActivityWatch& activity)
    : server_(std::make_unique<Server>(std::move(status), activity)) {
  errno = EADDRNOTAVAIL;
  port_ = address.port == 0 ? server_->bind_to_any_port(address.host) : address.port;
  if (port_ < 0 || (address.port != 0 && !server_->bind_to_port(address.host, address.port))) {
    throw Error(ErrorKind::failed,
                fmt::format("cannot listen on {}:{}: {}", printable(address.host), address.port,
                            std::generic_category().message(errno)),
                {.advice = "choose another address with --listen"});
  }
  server_->widen_backlog();
  listener_ = std::jthread{[this] { server_->listen_after_bind(); }};
  // Until then a stop would be lost.
  while (!server_->is_running()) std::this_thread::sleep_for(1ms);
}

HttpService::~HttpService() { server_->stop(); }

}  // namespace aofkit::cli
