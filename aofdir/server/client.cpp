#include <span>

#include <hiredis/hiredis.h>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/server/client.h>
#include <aofkit/aofdir/server/cluster_reach.h>
#include <aofkit/aofdir/server/sentinels.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr ByteCount kMaxReplySize = kMiB;
constexpr std::size_t kMaxReplyItems = 262'144;

Reply reply_from(const redisReply& parsed) {
  Reply reply{.is_error = parsed.type == REDIS_REPLY_ERROR};
  if (parsed.type == REDIS_REPLY_INTEGER) reply.text = std::to_string(parsed.integer);
  if (parsed.str != nullptr) reply.text.assign(parsed.str, parsed.len);
  reply.items.reserve(parsed.elements);
  for (const redisReply* item : std::span{parsed.element, parsed.elements}) {
    reply.items.push_back(reply_from(*item));
  }
  return reply;
}

/// hiredis's reader, kept from sizing an array by whatever count the peer claims.
class ReplyReader {
 public:
  ReplyReader() : reader_(redisReaderCreate(), redisReaderFree) {
    if (!reader_) throw std::bad_alloc{};
    guarded_ = *reader_->fn;
    guarded_.createArray = [](const redisReadTask* task, auto count) -> void* {
      const auto* const original = static_cast<redisReplyObjectFunctions*>(task->privdata);
      return static_cast<std::size_t>(count) > kMaxReplyItems ? nullptr
                                                              : original->createArray(task, count);
    };
    reader_->privdata = std::exchange(reader_->fn, &guarded_);
  }

  std::optional<Reply> take(std::string_view bytes, const Connection& connection) {
    void* parsed = nullptr;
    if ((!bytes.empty() &&
         redisReaderFeed(reader_.get(), bytes.data(), bytes.size()) != REDIS_OK) ||
        redisReaderGetReply(reader_.get(), &parsed) != REDIS_OK) {
      connection.fail(fmt::format("the reply is not Redis's protocol: it has {}",
                                  config_word(bytes.substr(0, 40))));
    }
    if (parsed == nullptr) return std::nullopt;
    const std::unique_ptr<redisReply, decltype(&freeReplyObject)> owned{
        static_cast<redisReply*>(parsed), freeReplyObject};
    return reply_from(*owned);
  }

 private:
  redisReplyObjectFunctions guarded_{};
  std::unique_ptr<redisReader, decltype(&redisReaderFree)> reader_;
};

Endpoint settled(const Endpoint& endpoint) {
  if (endpoint.sentinels) return find_primary(endpoint);
  return endpoint.port_is_plain ? find_tls_port(endpoint) : endpoint;
}

}  // namespace

std::string Reply::item(std::size_t index) const {
  return index < items.size() ? items[index].text : "";
}

std::string Reply::field(std::string_view name) const {
  for (std::size_t index = 0; index < items.size(); index += 2) {
    if (items[index].text == name) return item(index + 1);
  }
  return {};
}

ServerInfo::ServerInfo(std::string_view reply) {
  for (const std::string_view line : split(reply, '\n')) {
    const std::size_t colon = line.find(':');
    if (colon != std::string_view::npos) {
      fields_.emplace(line.substr(0, colon), trimmed(line.substr(colon + 1)));
    }
  }
}

std::string ServerInfo::text(const std::string& field) const {
  const auto found = fields_.find(field);
  return found == fields_.end() ? std::string{} : found->second;
}

std::int64_t ServerInfo::number(const std::string& field) const {
  return parse_number<std::int64_t>(text(field)).value_or(0);
}

Client::Client(const Endpoint& endpoint, Duration timeout)
    : endpoint_(settled(endpoint)), connection_(endpoint_, timeout), timeout_(timeout) {
  sign_in();
  // A sentinel can be late to hear of a failover.
  if (endpoint.sentinels && (call({"ROLE"}).item(0) == "slave" ||
                             contains(call({"INFO", "replication"}).text, "role:slave"))) {
    connection_.fail("the sentinels name it as the primary, but it is a replica; try again");
  }
}

void Client::sign_in() {
  const Endpoint& endpoint = endpoint_;
  const std::string password =
      endpoint.password_file.empty() ? endpoint.password : read_password(endpoint.password_file);
  if (endpoint.user.empty() && password.empty()) return;
  const Reply reply =
      endpoint.user.empty() ? call({"AUTH", password}) : call({"AUTH", endpoint.user, password});
  // Only the error's code is shown: a server that does not know AUTH quotes its arguments back.
  if (reply.is_error) {
    connection_.fail(fmt::format("the server refused the user or password ({})",
                                 printable(split(reply.text, ' ').front())));
  }
}

Reply Client::call(std::span<const std::string_view> words) {
  std::string request;
  append_command(request, words);
  connection_.send(request);
  const auto deadline = std::chrono::steady_clock::now() + timeout_;
  ReplyReader reader;
  for (ByteCount received = 0; received <= kMaxReplySize;) {
    const auto left = std::chrono::ceil<Duration>(deadline - std::chrono::steady_clock::now());
    const std::string_view bytes = left > Duration{} ? connection_.receive(left) : "";
    if (bytes.empty()) {
      connection_.fail(fmt::format("timed out waiting for the reply to {}", *words.begin()));
    }
    if (auto reply = reader.take(bytes, connection_)) return std::move(*reply);
    received += bytes.size();
  }
  connection_.fail("the reply is larger than the limit of 1 MiB");
}

Reply Client::await(std::initializer_list<std::string_view> words,
                    const std::function<void()>& on_silence) {
  connection_.send(encode_command(words));
  for (ReplyReader reader;;) {
    const std::string_view bytes = connection_.receive(Duration{20});
    if (bytes.empty()) {
      on_silence();
    } else if (auto reply = reader.take(bytes, connection_)) {
      return std::move(*reply);
    }
  }
}

void Client::exchange(std::string_view commands, std::size_t count,
                      const std::function<void(Reply)>& take) {
  // The timeout is on each send.
  for (; !commands.empty(); commands.remove_prefix(std::min(commands.size(), kMiB))) {
    connection_.send(commands.substr(0, kMiB));
  }
  ReplyReader reader;
  for (; count > 0; --count) {
    std::optional<Reply> reply = reader.take("", connection_);
    while (!reply) {
      const std::string_view bytes = connection_.receive(timeout_);
      if (bytes.empty()) connection_.fail("timed out waiting for a reply");
      reply = reader.take(bytes, connection_);
    }
    take(std::move(*reply));
  }
}

Reply Client::require(std::initializer_list<std::string_view> words) {
  Reply reply = call(words);
  if (reply.is_error) {
    connection_.fail(
        fmt::format("{} was refused: {}", *words.begin(), printable(reply.text.substr(0, 300))));
  }
  return reply;
}

std::optional<std::string> Client::config(std::string_view name) {
  const Reply reply = call({"CONFIG", "GET", name});
  return reply.items.size() == 2 ? std::optional{reply.items[1].text} : std::nullopt;
}

}  // namespace aofkit
