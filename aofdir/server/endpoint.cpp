#include <algorithm>
#include <fstream>

#include <aofkit/aofdir/server/endpoint.h>
#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/core/text_encoding.h>

namespace aofkit {
namespace {

[[noreturn]] void reject_url(std::string_view cause) {
  throw Error(
      ErrorKind::usage, fmt::format("the server's URL {}", cause),
      {.advice =
           "write HOST:PORT, redis://[USER[:PASSWORD]@]HOST[:PORT], the same with rediss:// for "
           "TLS, or unix:///PATH"});
}

std::string percent_decoded(std::string_view text) {
  std::string bytes;
  while (!text.empty()) {
    const auto escaped = text.size() >= 3 && text.front() == '%'
                             ? parse_number<unsigned char>(text.substr(1, 2), 16)
                             : std::nullopt;
    bytes += escaped ? static_cast<char>(*escaped) : text.front();
    text.remove_prefix(escaped ? 3 : 1);
  }
  return bytes;
}

void take_credentials(std::string_view& rest, Endpoint& endpoint) {
  const bool is_socket = endpoint.transport == Endpoint::Transport::unix_socket;
  const std::size_t at = rest.rfind(is_socket ? "@/" : "@");
  if (at == std::string_view::npos || (is_socket && rest.starts_with('/'))) return;
  const std::string_view credentials = rest.substr(0, at);
  const std::size_t colon = credentials.find(':');
  endpoint.user = percent_decoded(credentials.substr(0, colon));
  if (colon != std::string_view::npos) {
    endpoint.password = percent_decoded(credentials.substr(colon + 1));
  }
  rest.remove_prefix(at + 1);
}

void take_host_and_port(std::string_view rest, Endpoint& endpoint) {
  rest = rest.substr(0, rest.find('/'));  // An AOF covers every database.
  const std::size_t colon = rest.rfind(':');
  if (colon != std::string_view::npos && !rest.ends_with(']')) {
    endpoint.port = parse_number<std::uint16_t>(rest.substr(colon + 1)).value_or(0);
    if (endpoint.port == 0) reject_url("has a port that is not a number from 1 to 65535");
    rest = rest.substr(0, colon);
  }
  if (rest.starts_with('[') && rest.ends_with(']')) rest = rest.substr(1, rest.size() - 2);
  endpoint.host = rest;
}

/// As redis.conf's `replicaof` and most other programs take an address.
std::optional<Endpoint> parse_address(std::string text) {
  if (const std::size_t space = text.find(' '); space != std::string::npos) text[space] = ':';
  if (!contains(text, ":") || text.find_first_of("/@? ") != std::string::npos) return std::nullopt;
  Endpoint endpoint;
  take_host_and_port(text, endpoint);
  return endpoint.host.empty() ? std::nullopt : std::optional{endpoint};
}

std::shared_ptr<const Sentinels> parse_sentinels(std::string_view rest) {
  constexpr std::uint16_t kSentinelPort = 26379;
  const auto steps = split(rest, '/');
  const auto reject = [](std::string_view cause) {
    throw Error(ErrorKind::usage, fmt::format("the sentinels' URL {}", cause),
                {.advice = "write redis+sentinel://HOST:PORT[,HOST:PORT...]/NAME"});
  };
  if (steps.size() < 2 || steps[1].empty()) reject("does not end with the primary's name");
  Sentinels parsed{.name = percent_decoded(steps[1])};
  for (const std::string_view address : split(steps[0], ',')) {
    Endpoint& sentinel = parsed.addresses.emplace_back(Endpoint{.port = kSentinelPort});
    take_host_and_port(address, sentinel);
    if (sentinel.host.empty()) reject("lacks a host");
  }
  return std::make_shared<const Sentinels>(std::move(parsed));
}

std::string host_and_port(const Endpoint& endpoint) {
  const std::string& host = endpoint.host;
  return fmt::format("{}:{}", printable(contains(host, ":") ? "[" + host + "]" : host),
                     endpoint.port);
}

}  // namespace

std::string Endpoint::label() const {
  if (!name.empty()) return name;
  const std::string who = user.empty() ? "" : printable(user) + "@";
  if (transport == Transport::unix_socket) return fmt::format("unix://{}{}", who, printable(host));
  const std::string_view scheme = transport == Transport::tls ? "rediss" : "redis";
  if (!sentinels) return fmt::format("{}://{}{}", scheme, who, host_and_port(*this));
  std::vector<std::string> places;
  std::ranges::transform(sentinels->addresses, std::back_inserter(places), host_and_port);
  return fmt::format("{}+sentinel://{}{}/{}", scheme, who, fmt::join(places, ","),
                     printable(sentinels->name));
}

bool is_server_url(std::string_view text) {
  const std::size_t end = text.find("://");
  const std::string scheme = lower_case(text.substr(0, end == std::string_view::npos ? 0 : end));
  return scheme == "redis" || scheme == "rediss" || scheme == "unix" ||
         scheme == "redis+sentinel" || scheme == "rediss+sentinel";
}

Endpoint parse_url(std::string_view url) {
  if (const auto address = parse_address(std::string{url})) return *address;
  const std::size_t scheme_end = url.find("://");
  const std::string scheme = lower_case(url.substr(0, scheme_end));
  if (!is_server_url(url)) {
    reject_url(
        "is not HOST:PORT, and does not start with redis://, rediss://, redis+sentinel:// or "
        "unix://");
  }
  Endpoint endpoint;
  if (scheme.starts_with("rediss")) endpoint.transport = Endpoint::Transport::tls;
  if (scheme == "unix") endpoint.transport = Endpoint::Transport::unix_socket;
  std::string_view rest = url.substr(scheme_end + 3);
  take_credentials(rest, endpoint);
  if (rest.find('?') != std::string_view::npos) reject_url("has a query, which is not supported");
  if (scheme.ends_with("+sentinel")) {
    endpoint.sentinels = parse_sentinels(rest);
    return endpoint;
  }
  if (scheme == "unix") {
    endpoint.host = percent_decoded(rest);
  } else {
    take_host_and_port(rest, endpoint);
  }
  if (endpoint.host.empty()) reject_url("names no host or socket");
  return endpoint;
}

std::string read_password(const Path& path) {
  std::ifstream file{path.string(), std::ios::binary};
  if (!file) throw Error::from_errno(errno, "open the password file", path);
  std::string bytes(4 * kKiB, '\0');
  file.read(bytes.data(), std::ssize(bytes));
  bytes.resize(static_cast<std::size_t>(file.gcount()));
  const std::string text = decode_text(bytes).text;
  std::string password = text.substr(0, text.find_first_of("\r\n"));
  if (password.empty()) {
    throw Error(ErrorKind::usage, "its first line holds no password", {.file = path});
  }
  return password;
}

}  // namespace aofkit
