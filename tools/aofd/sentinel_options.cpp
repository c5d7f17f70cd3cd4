#include "tools/aofd/sentinel_options.h"

#include <aofkit/aofdir/io/files.h>
#include <aofkit/core/format.h>

#include "tools/cli/shared_options.h"

namespace aofkit::cli {

OptionSpecs sentinel_options() {
  return {
      {"sentinel-user", "NAME", "The user to sign in to the sentinels as"},
      {"sentinel-password-file", "FILE",
       "The sentinels' password (default: the server's, if they ask for one)"},
      {"sentinel-tls", "yes|no", "Whether the sentinels speak TLS (default: as the server does)"},
      {"sentinel-cacert", "FILE", "As --cacert, for the sentinels (default: the same)"},
      {"sentinel-cert", "FILE", "As --cert, for the sentinels (default: the same)"},
      {"sentinel-key", "FILE", "As --key, for the sentinels (default: the same)"},
      {"sentinel-sni", "NAME", "As --sni, for the sentinels (default: the same)"}};
}

std::optional<SentinelOptions> sentinels_from(const Arguments& arguments) {
  auto url = parse_sentinel_url(arguments.text("replicaof").value_or(""));
  if (!url) {
    for (const OptionSpec& option : sentinel_options()) {
      if (arguments.has(option.name)) {
        arguments.reject(fmt::format("--{} needs --replicaof redis+sentinel://...", option.name));
      }
    }
    return std::nullopt;
  }
  if (arguments.has("cluster")) {
    arguments.reject("a cluster has no sentinels; give --cluster the URL of any node");
  }
  const Endpoint server = endpoint_at(url->server_url, arguments);
  const auto own_or_shared = [&arguments](const std::string& name) {
    return arguments.text("sentinel-" + name).value_or(arguments.text(name).value_or(""));
  };
  Endpoint access{.transport = server.transport,
                  .user = arguments.text("sentinel-user").value_or(""),
                  .tls = {own_or_shared("cacert"), own_or_shared("cert"), own_or_shared("key"),
                          own_or_shared("sni"), "--sentinel-cacert", "--sentinel-sni"}};
  if (const auto tls = arguments.text("sentinel-tls")) {
    access.transport = *tls == "yes" ? Endpoint::Transport::tls : Endpoint::Transport::tcp;
  }
  if (const auto file = arguments.text("sentinel-password-file")) take_password_from(*file, access);
  for (Endpoint& sentinel : url->sentinels) {
    access.host = sentinel.host;
    access.port = sentinel.port;
    sentinel = access;
  }
  return SentinelOptions{std::move(url->sentinels), std::move(url->name), server};
}

}  // namespace aofkit::cli
