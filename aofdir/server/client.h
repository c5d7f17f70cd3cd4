#pragma once

#include <functional>
#include <map>
#include <optional>
#include <span>
#include <vector>

#include <aofkit/aofdir/server/connection.h>

namespace aofkit {

struct Reply {
  bool is_error = false;
  std::string text;          ///< A string, a status, an error's message or a number's digits.
  std::vector<Reply> items;  ///< Of an array.

  /// The text of that item; empty if there is none.
  [[nodiscard]] std::string item(std::size_t index) const;
  /// In an array of names and values, the text after `name`; empty if there is none.
  [[nodiscard]] std::string field(std::string_view name) const;
};

/// The fields of an `INFO` reply.
class ServerInfo {
 public:
  explicit ServerInfo(std::string_view reply);

  /// Empty, or 0, for a field that the server does not have.
  [[nodiscard]] std::string text(const std::string& field) const;
  [[nodiscard]] std::int64_t number(const std::string& field) const;
  [[nodiscard]] bool flag(const std::string& field) const { return number(field) != 0; }
  /// Of the section `persistence`.
  [[nodiscard]] bool is_rewriting() const {
    return flag("aof_rewrite_in_progress") || flag("aof_rewrite_scheduled");
  }

 private:
  std::map<std::string, std::string> fields_;
};

/// Requests and replies, one at a time, over a connection that is signed in.
class Client {
 public:
  /// Reads the endpoint's password file anew, and asks its sentinels anew.
  explicit Client(const Endpoint& endpoint, Duration timeout = std::chrono::seconds{5});

  /// An error reply is returned. Silence, garbage or a reply above 1 MiB throws.
  Reply call(std::span<const std::string_view> words);
  Reply call(std::initializer_list<std::string_view> words) { return call(std::span{words}); }
  /// For a command that may take any time. `on_silence` is called many times a second until the
  /// reply comes, and may throw to give up.
  Reply await(std::initializer_list<std::string_view> words,
              const std::function<void()>& on_silence);
  /// Here an error reply throws too.
  Reply require(std::initializer_list<std::string_view> words);

  /// Sends many commands at once, and hands over each one's reply, which may be of any size. Here
  /// the timeout is on silence.
  void exchange(std::string_view commands, std::size_t count,
                const std::function<void(Reply)>& take);

  ServerInfo info(std::string_view section) { return ServerInfo{require({"INFO", section}).text}; }

  /// Nothing if the server does not say, as when `CONFIG` is disabled.
  std::optional<std::string> config(std::string_view name);

  Connection& connection() { return connection_; }
  /// The one that was reached.
  [[nodiscard]] const Endpoint& endpoint() const { return endpoint_; }

 private:
  void sign_in();

  Endpoint endpoint_;
  Connection connection_;
  Duration timeout_;
};

}  // namespace aofkit
