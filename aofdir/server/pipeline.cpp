#include <algorithm>
#include <thread>

#include <boost/crc.hpp>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/server/pipeline.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

// A server says nothing while it loads or dumps a large value.
constexpr Duration kPatience = 2min;
constexpr ByteCount kMostUnread = 16 * kMiB;
constexpr int kMostRounds = 100;
constexpr std::size_t kMostNodes = 2000;
constexpr std::size_t kSlots = 16'384;

}  // namespace

std::uint16_t slot_of(std::string_view key) {
  const std::size_t open = key.find('{');
  const std::size_t close = open == std::string_view::npos ? open : key.find('}', open);
  if (close != std::string_view::npos && close > open + 1) {
    key = key.substr(open + 1, close - open - 1);
  }
  boost::crc_optimal<16, 0x1021, 0, 0, false, false> crc;
  crc.process_bytes(key.data(), key.size());
  return crc.checksum() & 0x3FFFU;
}

std::string slot_tag_of(std::string_view key) {
  const std::uint16_t slot = slot_of(key);
  std::uint32_t tag = 0;
  while (slot_of(std::to_string(tag)) != slot) ++tag;
  return fmt::format("{{{}}}", tag);
}

Pipeline::Pipeline(Endpoint server, Progress progress) : progress_(std::move(progress)) {
  Client client{server, kPatience};
  nodes_.push_back({std::move(server), std::move(client)});
}

const ClusterReach& Pipeline::reach() {
  if (reach_) return *reach_;
  // Over a connection of its own, since the first may be in the midst of its replies.
  Client client{first_node().endpoint(), kPatience};
  reach_.emplace(client.endpoint()).learn_from(client);
  return *reach_;
}

Reply Pipeline::run(Db db, Request request) {
  Reply answer;
  run(db, {&request, 1},
      [&answer](std::size_t /*index*/, Reply reply) { answer = std::move(reply); });
  return answer;
}

void Pipeline::run(Db db, std::span<const Request> requests, const OnReply& take,
                   const Endpoint* node) {
  const std::size_t first = node != nullptr ? node_at(*node) : 0;
  std::vector<Errand> errands;
  errands.reserve(requests.size());
  for (const Request& request : requests) {
    errands.push_back({errands.size(),
                       node != nullptr || owners_.empty() ? first : owners_[slot_of(request.key)]});
  }
  for (int round = 1; !errands.empty(); ++round) {
    if (round > 3) std::this_thread::sleep_for(100ms);
    if (!std::ranges::is_sorted(errands, {}, &Errand::node)) {
      std::ranges::stable_sort(errands, {}, &Errand::node);
    }
    std::vector<Errand> again;
    for (std::span<const Errand> rest = errands; !rest.empty();) {
      if (progress_) progress_(0, 0);
      std::size_t count = 0;
      for (ByteCount size = 0;
           count < rest.size() && rest[count].node == rest.front().node && size < kMostUnread;
           ++count) {
        size += requests[rest[count].index].reply_size;
      }
      send(db, requests, rest.first(count), [&](Errand errand, Reply reply) {
        const auto next = round < kMostRounds && !requests[errand.index].stays
                              ? next_try(errand, reply, requests[errand.index].key)
                              : std::nullopt;
        if (next) return again.push_back(*next);
        take(errand.index, std::move(reply));
      });
      rest = rest.subspan(count);
    }
    errands = std::move(again);
  }
}

Reply Pipeline::ask(const Endpoint* node, Db db, Request request) {
  if (progress_) progress_(0, 0);
  const Errand errand{.node = node != nullptr ? node_at(*node) : 0};
  Reply answer;
  send(db, {&request, 1}, {&errand, 1},
       [&answer](Errand /*errand*/, Reply reply) { answer = std::move(reply); });
  return answer;
}

void Pipeline::send(Db db, std::span<const Request> requests, std::span<const Errand> errands,
                    const std::function<void(Errand, Reply)>& take) {
  Node& node = nodes_[errands.front().node];
  // On its own: if it failed, the commands behind it would run in another database.
  if (node.db != db) node.client.require({"SELECT", std::to_string(db.value())});
  node.db = db;
  const auto replies_to = [requests](const Errand& errand) {
    return requests[errand.index].count + (errand.is_asking ? 1 : 0);
  };
  std::string commands;
  std::size_t count = 0;
  for (const Errand& errand : errands) {
    if (errand.is_asking) commands += encode_command({"ASKING"});
    commands += requests[errand.index].commands;
    count += replies_to(errand);
  }
  Reply kept;
  std::size_t seen = 0;
  node.client.exchange(commands, count, [&](Reply reply) {
    if (!kept.is_error) kept = std::move(reply);
    if (++seen < replies_to(errands.front())) return;
    take(errands.front(), std::exchange(kept, {}));
    errands = errands.subspan(1);
    seen = 0;
  });
}

std::optional<Pipeline::Errand> Pipeline::next_try(Errand errand, const Reply& reply,
                                                   std::string_view key) {
  if (!reply.is_error) return std::nullopt;
  const auto words = split(reply.text, ' ');
  const std::string_view code = words.front();
  if (code == "TRYAGAIN" || code == "CLUSTERDOWN" || code == "LOADING") return errand;
  if ((code != "MOVED" && code != "ASK") || words.size() != 3) return std::nullopt;
  const std::size_t node = node_at(words[2], errand.node);
  owners_.resize(kSlots);
  if (code == "MOVED") owners_[slot_of(key)] = static_cast<std::uint16_t>(node);
  return Errand{errand.index, node, code == "ASK"};
}

std::size_t Pipeline::node_at(std::string_view address, std::size_t told_by) {
  const Endpoint& teller = nodes_[told_by].endpoint;
  const bool is_local = teller.transport == Endpoint::Transport::unix_socket;
  const std::size_t colon = address.rfind(':');
  const auto port = parse_number<std::uint16_t>(address.substr(colon + 1));
  if (colon == std::string_view::npos || !port || (colon == 0 && is_local) ||
      address.starts_with('?') || nodes_.size() == kMostNodes) {
    nodes_[told_by].client.connection().fail(fmt::format(
        "it redirects to {}, which cannot be followed", config_word(address.substr(0, 300))));
  }
  // With no host, it is the one that answered.
  return node_at(reach().endpoint_at(
      colon > 0 ? std::string{address.substr(0, colon)} : teller.host, port.value_or(0)));
}

std::size_t Pipeline::node_at(const Endpoint& endpoint) {
  const auto known = std::ranges::find_if(nodes_, [&endpoint](const Node& node) {
    return node.endpoint.host == endpoint.host && node.endpoint.port == endpoint.port;
  });
  if (known != nodes_.end()) return static_cast<std::size_t>(known - nodes_.begin());
  nodes_.push_back({endpoint, Client{endpoint, kPatience}});
  return nodes_.size() - 1;
}

}  // namespace aofkit
