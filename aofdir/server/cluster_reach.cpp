#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/server/cluster_reach.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

std::uint16_t port_setting(Client& node, std::string_view name) {
  return parse_number<std::uint16_t>(node.config(name).value_or("")).value_or(0);
}

/// `CLUSTER SLOTS` starts each node with what is preferred, and has the rest among its details.
bool starts_with_hostnames(const Reply& slots) {
  constexpr std::size_t kPrimary = 2;
  constexpr std::size_t kDetails = 3;
  if (slots.items.empty() || slots.items.front().items.size() <= kPrimary) return false;
  const Reply& node = slots.items.front().items[kPrimary];
  return node.items.size() > kDetails && !node.items[kDetails].field("ip").empty() &&
         !node.item(0).empty();
}

/// From 7.2 on, a node gives each client the ports of that client's kind.
bool announces_plain_ports(Client& node) {
  const std::string version = ServerInfo{node.call({"INFO", "server"}).text}.text("redis_version");
  return (version.starts_with("6.") || version.starts_with("7.0.")) &&
         node.config("tls-cluster") == "no" && port_setting(node, "cluster-announce-port") == 0;
}

}  // namespace

void ClusterReach::learn_from(Client& node) {
  if (const auto setting = node.config("cluster-preferred-endpoint-type")) {
    prefers_hostnames_ = *setting == "hostname";
  } else {
    node.exchange(encode_command({"CLUSTER", "SLOTS"}), 1, [this](const Reply& slots) {
      prefers_hostnames_ = starts_with_hostnames(slots);
    });
  }
  if (seed_.transport != Endpoint::Transport::tls || !announces_plain_ports(node)) return;
  // With none, it is a proxy in front of the node that speaks TLS.
  if (const std::uint16_t tls_port = port_setting(node, "tls-port"); tls_port != 0) {
    ports_ = {port_setting(node, "port"), tls_port};
  }
}

Endpoint ClusterReach::endpoint_at(const std::string& host, std::uint16_t port) const {
  Endpoint endpoint = seed_;
  if (endpoint.transport == Endpoint::Transport::unix_socket) {
    endpoint.transport = Endpoint::Transport::tcp;
  }
  if (!host.empty()) endpoint.host = host;
  // Nodes that have the same plain port are on hosts that were set up alike.
  endpoint.port = ports_ && port == ports_->first ? ports_->second : port;
  endpoint.port_is_plain = ports_ && port != ports_->first;
  return endpoint;
}

Endpoint ClusterReach::endpoint_of(const std::string& ip, const std::string& hostname,
                                   std::uint16_t port) const {
  if (ip.empty()) return seed_;
  Endpoint endpoint = endpoint_at(ip, port);
  if (prefers_hostnames_ && !hostname.empty()) {
    endpoint.fallback_host = std::exchange(endpoint.host, hostname);
  }
  if (endpoint.tls.server_name.empty()) endpoint.tls.server_name = hostname;
  return endpoint;
}

Endpoint find_tls_port(const Endpoint& node) {
  Client plain{{.host = node.host, .port = node.port, .fallback_host = node.fallback_host}};
  Endpoint secure = node;
  secure.port_is_plain = false;
  secure.port = port_setting(plain, "tls-port");
  if (secure.port == 0) {
    plain.connection().fail(
        "before Redis 7.2, a cluster with 'tls-cluster no' announces only this port, and no "
        "password is sent over it to ask for the TLS port; give all nodes the same two ports, or "
        "set tls-cluster yes");
  }
  return secure;
}

}  // namespace aofkit
