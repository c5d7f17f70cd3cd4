#pragma once

#include <deque>

#include <aofkit/aofdir/io/file_system.h>
#include <aofkit/aofdir/server/client.h>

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
  /// if a node is out of reach, or has no such database.
  void run(Db db, std::span<const Request> requests, const OnReply& take);
  Reply run(Db db, Request request);

  /// To the node at `HOST:PORT`, or with no address to the one that was named.
  Reply ask(std::string_view address, Db db, Request request);

  /// The one that was named.
  Client& first_node() { return nodes_.front().client; }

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

  std::deque<Node> nodes_;
  std::map<std::uint16_t, std::size_t> owners_;  // Of the slots that have been asked for elsewhere.
  Progress progress_;
};

}  // namespace aofkit
