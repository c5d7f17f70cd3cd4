#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/archive/recover/key_writer.h>
#include <aofkit/archive/recover/large_value.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

class KeyWriter {
 public:
  KeyWriter(LiveServer& server, SavedValues& saved, Written& written)
      : server_(server), saved_(saved), written_(written) {}

  void write(std::span<const KeyCopy> keys) {
    std::vector<const KeyCopy*> sent;
    std::vector<Request> requests;
    for (const KeyCopy& key : keys) {
      const auto saved_size = saved_.size_of(key);
      if (key.payload.size() > server_.largest_word()) {
        write_large(key, saved_size);
      } else if (auto command = restore_command(key, saved_size.has_value())) {
        sent.push_back(&key);
        requests.push_back(saved_size ? server_.reading(key, *saved_size, *command)
                                      : Request{key.name, std::move(*command)});
      } else {
        written_.too_late.add(key.db, key.name);
      }
    }
    server_.pipeline().run(keys.front().db, requests,
                           [&](std::size_t index, Reply reply) { take(*sent[index], reply); });
  }

 private:
  /// Given a deadline that has passed on the way, a server deletes the live key and says OK. A
  /// countdown cannot do that, but is less exact.
  [[nodiscard]] std::optional<std::string> restore_command(const KeyCopy& key,
                                                           bool replaces) const {
    const Duration left =
        key.expiry ? Instant{Duration{*key.expiry}} - server_.now() : Duration::max();
    if (left <= 0ms) return std::nullopt;
    const bool is_near = left < 5min;
    const std::string expiry = std::to_string(is_near ? left.count() : key.expiry.value_or(0));
    std::vector<std::string_view> words{"RESTORE", key.name, expiry, key.payload};
    if (replaces) words.emplace_back("REPLACE");
    if (key.expiry && !is_near) words.emplace_back("ABSTTL");
    std::string command;
    append_command(command, words);
    return command;
  }

  /// The live key changes in one step, once the value is whole.
  void write_large(const KeyCopy& key, std::optional<ByteCount> saved_size) {
    if (!saved_size && server_.sizes_of({&key, 1}).front()) return;
    const std::string workbench = workbench_for(key.name);
    if (const auto complaint = build_large_value(server_, key, workbench)) {
      return written_.failed.add(key.db, key.name, *complaint);
    }
    std::string rename = encode_command({saved_size ? "RENAME" : "RENAMENX", workbench, key.name});
    Reply reply = server_.pipeline().run(
        key.db, saved_size ? server_.reading(key, *saved_size, rename) : Request{key.name, rename});
    if (reply.text != "0") take(key, reply);
    server_.pipeline().run(key.db, {workbench, encode_command({"UNLINK", workbench})});
  }

  void take(const KeyCopy& key, Reply& reply) {
    const Reply& last = reply.items.empty() ? reply : reply.items.back();
    if (last.is_error) {
      if (!last.text.starts_with("BUSYKEY")) written_.failed.add(key.db, key.name, last.text);
    } else if (reply.items.empty()) {
      written_.added.add(key.db, key.name);
    } else {
      written_.replaced.add(key.db, key.name);
      saved_.note_replaced(server_.read_by(key, reply));
    }
  }

  LiveServer& server_;
  SavedValues& saved_;
  Written& written_;
};

}  // namespace

void KeyCount::add(Db db, std::string_view name, std::string_view remark) {
  constexpr std::size_t kMostExamples = 10;
  constexpr std::size_t kLongest = 200;
  if (count++ >= kMostExamples) return;
  examples.push_back(
      config_word(name.substr(0, kLongest)) + (db == Db{0} ? "" : fmt::format(" (db{})", db)) +
      (remark.empty() ? "" : fmt::format(" ({})", printable(remark.substr(0, kLongest)))));
}

std::string KeyCount::names() const {
  return fmt::format(
      "{}{}", fmt::join(examples, ", "),
      count > examples.size() ? fmt::format(" and {} more", count - examples.size()) : "");
}

void write_keys(LiveServer& server, std::span<const KeyCopy> keys, SavedValues& saved,
                Written& written) {
  KeyWriter{server, saved, written}.write(keys);
}

}  // namespace aofkit
