#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/server/endpoint.h>
#include <aofkit/archive/store/backend/credentials.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {

std::string token_in(const Path& file) {
  try {
    return std::string{trimmed(read_small_file(local_file_system(), file, 64 * kKiB))};
  } catch (const Error& error) {
    throw Error(ErrorKind::failed,
                fmt::format("the token for credentials cannot be read: {}", error.what()));
  }
}

std::optional<std::string> secret_in_environment(const std::string& name) {
  if (auto value = environment_value(name.c_str())) return value;
  const auto file = environment_value((name + "_FILE").c_str());
  return file ? std::optional{std::string{trimmed(read_password(*file))}} : std::nullopt;
}

HttpUrl exact_url(const std::string& text, std::string_view setting) {
  HttpUrl url = HttpUrl::parse(text, setting);
  if (text.ends_with('/')) url.path += '/';
  return url;
}

bool keeps_secrets(const HttpUrl& url, std::string_view agents) {
  return url.is_secure || url.host == "localhost" ||
         is_exempt_from_proxy(url, fmt::format("127.0.0.0/8,::1,{}", agents));
}

void throw_no_credentials(std::string_view source, const HttpUrl& url, unsigned status,
                          std::string_view code, bool may_pass) {
  throw Error(may_pass ? ErrorKind::failed : ErrorKind::refused,
              fmt::format("{} at {} gives no credentials: {}", source, url.label(),
                          trimmed(fmt::format("{} {}", status, printable(code.substr(0, 60))))),
              {.advice = "check the role, and that it trusts this token"});
}

}  // namespace aofkit
