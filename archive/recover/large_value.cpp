#include <algorithm>

#include <aofkit/aofdir/codec/crc64.h>
#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/convert/payload.h>
#include <aofkit/aofdir/convert/value_commands.h>
#include <aofkit/archive/recover/large_value.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

constexpr std::size_t kPieceSize = 256 * kKiB;
// If aofkit is stopped and never run again, the server clears the half-built key away.
constexpr std::string_view kHalfBuiltLife = "86400000";
// What a script passes to a command is under no limit. It takes several times the value's memory.
constexpr std::string_view kJoinAndRestore =
    "return redis.call('RESTORE', KEYS[1], ARGV[1], table.concat(redis.call('LRANGE', KEYS[1], 0, "
    "-1)), 'REPLACE')";

class Builder {
 public:
  Builder(LiveServer& server, const KeyCopy& key, const std::string& workbench)
      : server_(server), key_(key), name_(workbench) {}

  std::optional<std::string> build() && {
    start_over();
    const auto send_words = [this](std::span<const std::string_view> words) {
      if (words.front() != "SET") return send(words);
      send({"SET", name_, ""});
      send_in_pieces("APPEND", words.back());
    };
    if (!spell_as_commands(name_, *read_payload(key_.payload), send_words) || complaint_) {
      start_over();
      send_in_pieces("RPUSH", key_.payload);
      send({"EVAL", kJoinAndRestore, "1", name_, kHalfBuiltLife});
    }
    if (key_.expiry) {
      send({"PEXPIREAT", name_, std::to_string(*key_.expiry)});
    } else {
      send({"PERSIST", name_});
    }
    auto complaint = complaint_;
    if (complaint) start_over();
    return complaint;
  }

 private:
  void start_over() {
    complaint_.reset();
    is_begun_ = true;
    send({"UNLINK", name_});
    is_begun_ = false;
  }

  void send(std::initializer_list<std::string_view> words) { send(std::span{words}); }
  void send(std::span<const std::string_view> words) {
    if (std::ranges::any_of(words, [this](std::string_view word) {
          return word.size() > server_.largest_word();
        })) {
      complaint_ = "a piece is too large";
    }
    if (complaint_) return;
    // Had the server evicted the half-built key, the rest would make a smaller one with no word
    // said.
    Request request{name_, encode_command({"MULTI"}) + encode_command({"EXISTS", name_}), 4};
    append_command(request.commands, words);
    request.commands += encode_command({"EXEC"});
    const Reply all = server_.pipeline().run(key_.db, std::move(request));
    const Reply& reply = all.items.empty() ? all : all.items.back();
    if (reply.is_error) complaint_ = reply.text;
    if (!complaint_ && is_begun_ && words.front() != "UNLINK" && all.items.at(0).text == "0") {
      complaint_ = "it was deleted or evicted while it was being built";
    }
    if (!std::exchange(is_begun_, true)) send({"PEXPIRE", name_, kHalfBuiltLife});
  }

  void send_in_pieces(std::string_view command, std::string_view bytes) {
    for (std::size_t at = 0; at < bytes.size(); at += kPieceSize) {
      send({command, name_, bytes.substr(at, kPieceSize)});
    }
  }

  LiveServer& server_;
  const KeyCopy& key_;
  const std::string& name_;
  std::optional<std::string> complaint_;
  bool is_begun_ = false;
};

}  // namespace

std::string workbench_for(std::string_view key) {
  return fmt::format("aofkit-partial:{}:{}", slot_tag_of(key), Crc64{}.add(key).text());
}

std::optional<std::string> build_large_value(LiveServer& server, const KeyCopy& key,
                                             const std::string& workbench) {
  return Builder{server, key, workbench}.build();
}

}  // namespace aofkit
