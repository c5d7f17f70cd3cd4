#pragma once

#include <cstdint>
#include <optional>
#include <string>

namespace aofkit {

struct HttpUrl {
  bool is_secure = false;
  std::string host;  ///< With no brackets.
  std::uint16_t port = 0;
  std::string path;         ///< With any query, and no slash at the end.
  std::string credentials;  ///< `user:password`, decoded.

  /// `setting` is what a usage Error names, since a URL can hold a password.
  static HttpUrl parse(std::string_view text, std::string_view setting);

  [[nodiscard]] std::string host_and_port() const;
  /// As in a `Host` header, which leaves out the scheme's own port.
  [[nodiscard]] std::string authority() const;
  /// Safe to print.
  [[nodiscard]] std::string label() const;
};

enum class Slashes { keep, encode };
std::string percent_encoded(std::string_view bytes, Slashes slashes = Slashes::encode);
std::string percent_decoded(std::string_view text);

/// Whether a list as in `NO_PROXY` names it: by `*`, a domain, an address or a network, with or
/// without a port.
bool is_exempt_from_proxy(const HttpUrl& url, std::string_view list);

/// From `HTTPS_PROXY` and `NO_PROXY`, in either letter case.
std::optional<HttpUrl> proxy_for(const HttpUrl& url);

/// Nothing if it is unset or empty.
std::optional<std::string> environment_value(const char* name);

}  // namespace aofkit
