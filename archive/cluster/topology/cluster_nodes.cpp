#include <algorithm>
#include <array>

#include <arpa/inet.h>

#include <aofkit/archive/cluster/topology/cluster_nodes.h>
#include <aofkit/archive/replica/replication_position.h>
#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr int kBusPortDistance = 10000;

[[noreturn]] void reject_node_line(std::string_view line) {
  throw Error(ErrorKind::failed,
              "CLUSTER NODES has a line that cannot be read: " + printable(line.substr(0, 200)));
}

std::optional<ClusterNode> parse_node_line(std::string_view line) {
  constexpr std::size_t kFirstSlotField = 8;
  const auto fields = split(trimmed(line), ' ');
  if (fields.size() < kFirstSlotField || !is_replication_id(fields[0])) reject_node_line(line);
  const auto flags = split(fields[2], ',');
  const auto has = [&flags](std::string_view flag) { return std::ranges::count(flags, flag) > 0; };
  if (has("handshake")) return std::nullopt;
  const auto places = split(fields[1], ',');
  const auto address = NodeAddress::parse(places[0]);
  const auto epoch = parse_number<std::uint64_t>(fields[6]);
  if (!address || !epoch) reject_node_line(line);
  ClusterNode node{
      std::string{fields[0]}, *address,      std::string{places.size() > 1 ? places[1] : ""},
      has("myself"),          has("master"), has("fail") || has("noaddr"),
      std::string{fields[3]}, *epoch};
  for (const std::string_view field : std::span{fields}.subspan(kFirstSlotField)) {
    const bool is_open = field.starts_with('[');
    const auto slots = parse_slots(is_open ? field.substr(1, field.find('-') - 1) : field);
    if (!slots || slots->size() != 1) reject_node_line(line);
    (is_open ? node.open : node.slots).push_back(slots->front());
    if (const std::size_t arrow = field.find("->-"); arrow != std::string_view::npos) {
      node.targets.emplace_back(slots->front().first,
                                field.substr(arrow + 3, field.size() - arrow - 4));
    }
  }
  return node;
}

}  // namespace

std::string NodeAddress::text() const { return fmt::format("{}:{}@{}", ip, port, bus_port); }

std::optional<NodeAddress> NodeAddress::parse(std::string_view text) {
  const std::size_t at = text.find('@');
  const std::string_view place = text.substr(0, at);
  const std::size_t colon = place.rfind(':');
  const auto port = parse_number<std::uint16_t>(place.substr(colon + 1));
  if (colon == std::string_view::npos || !port) return std::nullopt;
  const auto bus_port = parse_number<std::uint16_t>(at == std::string_view::npos
                                                        ? std::to_string(*port + kBusPortDistance)
                                                        : std::string{text.substr(at + 1)});
  std::string_view ip = place.substr(0, colon);
  if (ip.starts_with('[') && ip.ends_with(']')) ip = ip.substr(1, ip.size() - 2);
  if (!bus_port || printable(ip) != ip || contains(ip, " ")) return std::nullopt;
  return NodeAddress{std::string{ip}, *port, *bus_port};
}

bool NodeAddress::has_numeric_ip() const {
  std::array<char, sizeof(in6_addr)> bytes{};
  return ::inet_pton(contains(ip, ":") ? AF_INET6 : AF_INET, ip.c_str(), bytes.data()) == 1;
}

std::vector<ClusterNode> parse_cluster_nodes(std::string_view text) {
  std::vector<ClusterNode> nodes;
  for (const std::string_view line : split(trimmed(text), '\n')) {
    if (auto node = parse_node_line(line)) nodes.push_back(std::move(*node));
  }
  return nodes;
}

ClusterNode parse_own_node(std::string_view text) {
  const std::size_t flag = text.find(" myself,");
  if (flag == std::string_view::npos) reject_node_line(text);
  const std::string_view rest = text.substr(text.rfind('\n', flag) + 1);
  const auto node = parse_node_line(rest.substr(0, rest.find('\n')));
  if (!node) reject_node_line(rest);
  return *node;
}

std::string nodes_conf(std::span<const ClusterNode> nodes, const ClusterNode& myself) {
  std::string text;
  std::uint64_t highest_epoch = 0;
  for (const ClusterNode& node : nodes) {
    text += fmt::format("{} {} {}{} 0 0 {} connected{}{}\n", node.id, node.address.text(),
                        node.id == myself.id ? "myself," : "",
                        node.replica_of.empty() ? "master -" : "slave " + node.replica_of,
                        node.epoch, node.slots.empty() ? "" : " ", format_slots(node.slots, ' '));
    highest_epoch = std::max(highest_epoch, node.epoch);
  }
  return fmt::format("{}vars currentEpoch {} lastVoteEpoch 0\n", text, highest_epoch);
}

}  // namespace aofkit
