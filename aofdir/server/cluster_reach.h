#pragma once

#include <aofkit/aofdir/server/client.h>

namespace aofkit {

/// How a cluster's clients get to its nodes, which `CLUSTER NODES` does not tell.
class ClusterReach {
 public:
  /// By the addresses and the ports that the nodes announce.
  explicit ClusterReach(Endpoint seed) : seed_(std::move(seed)) {}

  /// Asks a node. What it will not say stays as it was.
  void learn_from(Client& node);

  /// With the seed's user, password and certificates. With no host at all, it is the seed's.
  [[nodiscard]] Endpoint endpoint_of(const std::string& ip, const std::string& hostname,
                                     std::uint16_t port) const;
  /// The same for the address in a `MOVED`, whose host the server has chosen already.
  [[nodiscard]] Endpoint endpoint_at(const std::string& host, std::uint16_t port) const;

 private:
  Endpoint seed_;
  bool prefers_hostnames_ = false;
  /// A node's plain port and its TLS port, if the cluster announces only the plain ones.
  std::optional<std::pair<std::uint16_t, std::uint16_t>> ports_;
};

/// For an endpoint whose `port_is_plain`. Nothing secret is sent over that port.
Endpoint find_tls_port(const Endpoint& node);

}  // namespace aofkit
