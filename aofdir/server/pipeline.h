#pragma once

#include <deque>

#include <aofkit/aofdir/io/file_system.h>
#include <aofkit/aofdir/server/cluster_reach.h>

namespace aofkit {

/// The slot of a cluster that a key belongs to.
std::uint16_t slot_of(std::string_view key);

/// A text in braces that puts any name into the slot of this key.
std::string slot_tag_of(std::string_view key);

/// One command on a key, or one transaction from `MULTI` to `EXEC`.
struct Request {
  std::string_view key;
  std::string commands;
  std::size_t count = 1;
  ByteCount reply_size = 0;  ///< Roughly. A server holds all replies that have not been read.
  bool stays = false;        ///< It is sent once, since it rests on an earlier `WATCH`.
};

/// Requests to a server, many at a time. In a cluster, each goes to the node that has its key.
class Pipeline {
 public:
  using OnReply = std::function<void(std::size_t index, Reply reply)>;

  Pipeline(Endpoint server, Progress progress);

  /// Hands over the last reply of each request, or else its first error, in no set order. Throws
  /// if a node is out of reach, or has no such database. With a `node`, all go there first.
  void run(Db db, std::span<const Request> requests, const OnReply& take,
           const Endpoint* node = nullptr);
  Reply run(Db db, Request request);

  /// To that node, or with none to the one that was named.
  Reply ask(const Endpoint* node, Db db, Request request);

  /// The one that was named.
  Client& first_node() { return nodes_.front().client; }
  /// It asks that one, the first time.
  const ClusterReach& reach();

 private:
  struct Node {
    Endpoint endpoint;
    Client client;
    Db db;
  };
  struct Errand {
    std::size_t index = 0;
    std::size_t node = 0;
    bool is_asking = false;  ///< The key's slot is on its way to that node.
  };

  void send(Db db, std::span<const Request> requests, std::span<const Errand> errands,
            const std::function<void(Errand, Reply)>& take);
  std::optional<Errand> next_try(Errand errand, const Reply& reply, std::string_view key);
  std::size_t node_at(std::string_view address, std::size_t told_by);
  std::size_t node_at(const Endpoint& endpoint);

  std::deque<Node> nodes_;
  std::vector<std::uint16_t> owners_;  // By slot. Empty until a request has been redirected.
  std::optional<ClusterReach> reach_;
  Progress progress_;
};

}  // namespace aofkit
