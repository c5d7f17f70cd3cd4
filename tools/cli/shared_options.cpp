#include "tools/cli/shared_options.h"

#include <cstdlib>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/server/scratch_settings.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit::cli {
namespace {

/// The server's sentinels, with how to sign in to them.
std::shared_ptr<const Sentinels> sentinels_from(const Arguments& arguments,
                                                const Endpoint& server) {
  if (!server.sentinels) {
    for (const OptionSpec& option : sentinel_options()) {
      if (arguments.has(option.name)) {
        arguments.reject(fmt::format("--{} needs a redis+sentinel:// URL", option.name));
      }
    }
    return nullptr;
  }
  if (arguments.has("cluster")) {
    arguments.reject("a cluster has no sentinels; give --cluster the URL of any node");
  }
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
  Sentinels sentinels = *server.sentinels;
  for (Endpoint& sentinel : sentinels.addresses) {
    access.host = sentinel.host;
    access.port = sentinel.port;
    sentinel = access;
  }
  return std::make_shared<const Sentinels>(std::move(sentinels));
}

}  // namespace

OptionSpecs name_options() {
  return {{"appendfilename", "NAME", "Which AOF is meant, where PATH holds several"},
          {"appenddirname", "NAME", "Which AOF directory is meant, where PATH holds several"}};
}

Names names_from(const Arguments& arguments) {
  return {arguments.text("appendfilename").value_or(""),
          arguments.text("appenddirname").value_or("")};
}

OptionSpecs claim_options() {
  return {{"assume-stopped", "",
           "Go ahead where the kernel cannot tell whether a server is running, as on NFS"}};
}

ClaimOptions claim_from(const Arguments& arguments) {
  return {.assume_stopped = arguments.has("assume-stopped")};
}

OptionSpecs scratch_options() {
  return {
      {"redis-server", "PROGRAM",
       "The scratch server (default: redis-server, then valkey-server, on PATH)"},
      {"server-arg", "SETTING",
       "A setting for the scratch server, such as 'databases 64'; may be repeated", true},
      {"memory", "SIZE",
       "The most memory for this program and its scratch servers together, such as 256mb "
       "(default: what the machine and the cgroup can spare)"},
      {"whole-replay", "", "Have one scratch server load all the data at once, and not in slices"}};
}

ScratchOptions scratch_from(const Arguments& arguments) {
  return {arguments.text("redis-server").value_or(""),
          with_modules_found_from(local_file_system(), local_file_system().resolve("."),
                                  parse_server_arguments(arguments.all("server-arg"))),
          arguments.size("memory"), arguments.has("whole-replay")};
}

OptionSpecs retention_options() {
  return {
      {"keep", "DURATION", "Keep the history that a restore needs this far back, such as 7d"},
      {"keep-size", "SIZE",
       "Drop the oldest history above this total size, such as 50gb; never any that --keep needs"}};
}

Retention retention_from(const Arguments& arguments) {
  return {arguments.duration("keep"), arguments.size("keep-size")};
}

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

OptionSpecs connection_options() { return joined({sign_in_options(), sentinel_options()}); }

OptionSpecs sign_in_options() {
  return {
      {"password-file", "FILE",
       "Read the password from this file, at each connection (default: the URL's, then "
       "REDISCLI_AUTH)"},
      {"cacert", "FILE",
       "For rediss://, the authority that signed the server's certificate (default: the system's)"},
      {"cert", "FILE", "For rediss://, the client's certificate"},
      {"key", "FILE", "For rediss://, the client's private key"},
      {"sni", "NAME",
       "For rediss://, the name that the server's certificate must have (default: the URL's "
       "host)"}};
}

std::optional<Endpoint> endpoint_from(const Arguments& arguments, std::string_view name) {
  const auto url = arguments.text(name);
  return url ? std::optional{endpoint_at(*url, arguments)} : std::nullopt;
}

void take_password_from(const Path& file, Endpoint& endpoint) {
  endpoint.password = read_password(file);
  // A pipe, as from a secret store, can be read only once.
  if (is_regular_file(local_file_system(), file)) endpoint.password_file = file;
}

Endpoint endpoint_at(const std::string& url, const Arguments& arguments) {
  Endpoint endpoint = parse_url(url);
  const auto file = arguments.text("password-file");
  const char* const from_environment = std::getenv("REDISCLI_AUTH");
  if (endpoint.password.empty() && file) take_password_from(*file, endpoint);
  if (endpoint.password.empty() && from_environment != nullptr) {
    endpoint.password = from_environment;
  }
  // redis-cli reads a lone word before the @ as the password.
  if (endpoint.password.empty() && !endpoint.user.empty() && url.find(":@") == std::string::npos) {
    endpoint.password = std::exchange(endpoint.user, "");
  }
  endpoint.tls = {arguments.text("cacert").value_or(""), arguments.text("cert").value_or(""),
                  arguments.text("key").value_or(""), arguments.text("sni").value_or("")};
  endpoint.sentinels = sentinels_from(arguments, endpoint);
  return endpoint;
}

std::optional<PartFormat> format_from(const Arguments& arguments) {
  const auto format = arguments.text("format");
  if (!format) return std::nullopt;
  return *format == "rdb" ? PartFormat::rdb : PartFormat::aof;
}

std::optional<ServerVersion> target_from(const Arguments& arguments) {
  const auto target = arguments.text("target");
  return target ? std::optional{ServerVersion::parse(*target)} : std::nullopt;
}

}  // namespace aofkit::cli
