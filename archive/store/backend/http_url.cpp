#include <algorithm>
#include <cstdlib>

#include <arpa/inet.h>

#include <aofkit/archive/store/backend/http_url.h>
#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

bool is_in_network(const std::string& host, std::string_view network) {
  const auto halves = split(network, '/');
  const auto bits = parse_number<unsigned>(halves.back());
  in_addr address{};
  in_addr start{};
  if (halves.size() != 2 || !bits || *bits > 32 ||
      ::inet_pton(AF_INET, host.c_str(), &address) != 1 ||
      ::inet_pton(AF_INET, std::string{halves.front()}.c_str(), &start) != 1) {
    return false;
  }
  return std::uint64_t{ntohl(address.s_addr ^ start.s_addr)} >> (32 - *bits) == 0;
}

}  // namespace

HttpUrl HttpUrl::parse(std::string_view text, std::string_view setting) {
  const auto reject = [setting] {
    throw Error(ErrorKind::usage,
                fmt::format("{} must be a URL such as https://HOST or http://HOST:PORT", setting));
  };
  text = trimmed(text);
  HttpUrl url{.is_secure = lower_case(text).starts_with("https://")};
  if ((!url.is_secure && !lower_case(text).starts_with("http://")) || printable(text) != text ||
      contains(text, " ")) {
    reject();
  }
  text.remove_prefix(text.find("://") + 3);
  while (text.ends_with('/')) text.remove_suffix(1);
  std::string_view place = text.substr(0, text.find('/'));
  url.path = text.substr(place.size());
  if (const std::size_t at = place.rfind('@'); at != std::string_view::npos) {
    url.credentials = percent_decoded(place.substr(0, at));
    place.remove_prefix(at + 1);
  }
  url.port = url.is_secure ? 443 : 80;
  if (const std::size_t colon = place.rfind(':');
      colon != std::string_view::npos && !place.ends_with(']')) {
    url.port = parse_number<std::uint16_t>(place.substr(colon + 1)).value_or(0);
    place = place.substr(0, colon);
  }
  url.host = lower_case(
      place.starts_with('[') && place.ends_with(']') ? place.substr(1, place.size() - 2) : place);
  if (url.host.empty() || url.port == 0) reject();
  return url;
}

std::string HttpUrl::host_and_port() const {
  return fmt::format("{}:{}", contains(host, ":") ? '[' + host + ']' : host, port);
}

std::string HttpUrl::authority() const {
  const std::string both = host_and_port();
  return port == (is_secure ? 443 : 80) ? both.substr(0, both.rfind(':')) : both;
}

std::string HttpUrl::label() const { return (is_secure ? "https://" : "http://") + authority(); }

std::string percent_encoded(std::string_view bytes, Slashes slashes) {
  std::string text;
  for (const char byte : bytes) {
    const auto code = static_cast<unsigned char>(byte);
    const bool stays = (code < 128 && std::isalnum(code) != 0) || contains("-._~", {&byte, 1}) ||
                       (byte == '/' && slashes == Slashes::keep);
    text += stays ? std::string(1, byte) : fmt::format("%{:02X}", code);
  }
  return text;
}

std::string percent_decoded(std::string_view text) {
  std::string bytes;
  for (std::size_t at = 0; at < text.size(); ++at) {
    const auto code = text[at] == '%' && at + 2 < text.size()
                          ? parse_number<std::uint8_t>(text.substr(at + 1, 2), 16)
                          : std::nullopt;
    bytes += code ? static_cast<char>(*code) : text[at];
    if (code) at += 2;
  }
  return bytes;
}

bool is_exempt_from_proxy(const HttpUrl& url, std::string_view list) {
  std::string entries = lower_case(list);
  std::ranges::replace(entries, ' ', ',');
  return std::ranges::any_of(split(entries, ','), [&url](std::string_view entry) {
    if (entry == "*" || is_in_network(url.host, entry)) return true;
    entry.remove_prefix(std::min(entry.find_first_not_of("*."), entry.size()));
    const std::string ending = '.' + std::string{entry};
    return !entry.empty() &&
           (('.' + url.host).ends_with(ending) || ('.' + url.host_and_port()).ends_with(ending));
  });
}

std::optional<std::string> environment_value(const char* name) {
  const char* const value = std::getenv(name);
  // A secret that came from a file often has its line end still.
  const std::string_view text = trimmed(value != nullptr ? value : "");
  return text.empty() ? std::nullopt : std::optional{std::string{text}};
}

std::optional<HttpUrl> proxy_for(const HttpUrl& url) {
  const std::string proxy =
      environment_value("HTTPS_PROXY").value_or(environment_value("https_proxy").value_or(""));
  const std::string exempt =
      environment_value("NO_PROXY").value_or(environment_value("no_proxy").value_or(""));
  if (!url.is_secure || proxy.empty() || is_exempt_from_proxy(url, exempt)) return std::nullopt;
  HttpUrl parsed =
      HttpUrl::parse(contains(proxy, "://") ? proxy : "http://" + proxy, "HTTPS_PROXY");
  if (parsed.is_secure) {
    throw Error(
        ErrorKind::usage,
        "HTTPS_PROXY must name an http:// proxy, through which the TLS connection is then made");
  }
  return parsed;
}

}  // namespace aofkit
