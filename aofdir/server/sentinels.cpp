#include <future>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/server/sentinels.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {

/// One that wants a password, and was given none of its own, mostly shares the server's.
Client connect_to_sentinel(const Endpoint& sentinel, const Endpoint& server) {
  constexpr Duration kTimeout = std::chrono::seconds{2};
  Client client{sentinel, kTimeout};
  if (server.password.empty() || !client.call({"PING"}).text.starts_with("NOAUTH")) return client;
  Endpoint as_server = sentinel;
  as_server.user = server.user;
  as_server.password = server.password;
  as_server.password_file = server.password_file;
  return Client{as_server, kTimeout};
}

NamedPrimary ask_for_primary(Client& sentinel, const Endpoint& server) {
  const std::string& name = server.sentinels->name;
  NamedPrimary primary{.endpoint = server, .state = sentinel.call({"SENTINEL", "MASTER", name})};
  if (const std::string& said = primary.state.text; primary.state.is_error) {
    sentinel.connection().fail(fmt::format(
        "it says nothing of {}: {}{}", config_word(name), printable(said.substr(0, 200)),
        said.starts_with("NOAUTH") ? "; give --sentinel-password-file" : ""));
  }
  // While it leads a failover, only this has the new address.
  const Reply address = sentinel.require({"SENTINEL", "GET-MASTER-ADDR-BY-NAME", name});
  const auto port = parse_number<std::uint16_t>(address.item(1));
  if (!port) sentinel.connection().fail("it gives no address for " + config_word(name));
  primary.endpoint.sentinels.reset();
  primary.endpoint.is_from_sentinels = true;
  primary.endpoint.host = address.item(0);
  primary.endpoint.port = port.value_or(0);
  primary.epoch = parse_number<std::uint64_t>(primary.state.field("config-epoch")).value_or(0);
  return primary;
}

Endpoint find_primary(const Endpoint& server) {
  std::vector<std::future<NamedPrimary>> answers;
  for (const Endpoint& address : server.sentinels->addresses) {
    answers.push_back(std::async(std::launch::async, [&address, &server] {
      Client sentinel = connect_to_sentinel(address, server);
      return ask_for_primary(sentinel, server);
    }));
  }
  std::optional<NamedPrimary> newest;
  std::vector<std::string> failures;
  for (auto& answer : answers) {
    const auto failure = failure_of([&] {
      NamedPrimary primary = answer.get();
      if (!newest || primary.epoch > newest->epoch) newest = std::move(primary);
    });
    if (failure) failures.emplace_back(failure->what());
  }
  if (newest) return std::move(newest->endpoint);
  throw Error(ErrorKind::failed,
              fmt::format("no sentinel names the primary: {}", fmt::join(failures, "; ")),
              {.origin = Origin::source});
}

}  // namespace aofkit
