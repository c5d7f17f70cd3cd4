#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/archive/recover/compare_and_set.h>
#include <aofkit/archive/transfer/scanned_keys.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr ByteCount kLargeKeySize = kMiB;
constexpr ByteCount kBytesLikeAKey = 4 * kKiB;

class BatchReader {
 public:
  BatchReader(Scan& scan, LiveServer& server, const Endpoint* node, Db db)
      : scan_(scan), server_(server), node_(node), db_(db) {}

  void read(std::vector<Reply> names) {
    take_short_strings(names);
    if (names.empty()) return;
    const std::vector<ByteCount> sizes = sizes_of(names);
    std::vector<Key> keys;
    keys.reserve(names.size());
    ByteCount total = 0;
    for (std::size_t index = 0; index < names.size(); ++index) {
      const std::string& name = names[index].text;
      if (sizes[index] == 0 || (sizes[index] >= kLargeKeySize && read_large(name, sizes[index]))) {
        continue;
      }
      if (total + sizes[index] > kLargeKeySize) {
        read_whole(std::exchange(keys, {}), std::exchange(total, 0));
      }
      keys.push_back({name});
      total += sizes[index];
    }
    read_whole(std::move(keys), total);
  }

 private:
  using Key = ScannedSnapshot::Key;
  static constexpr std::int64_t kIsGone = -2;

  void run(std::span<const Request> requests, const Pipeline::OnReply& take) {
    server_.pipeline().run(
        db_, requests,
        [&](std::size_t index, Reply reply) {
          if (!reply.is_error) return take(index, std::move(reply));
          throw Error(
              ErrorKind::failed,
              "the server would not show " +
                  describe_key(requests[index].key, db_, printable(reply.text.substr(0, 300))),
              {.advice = "let its user read every key, as with +@read +@connection ~*"});
        },
        node_);
  }

  Reply ask(std::string_view key, std::span<const std::string_view> words) {
    Request request{key};
    append_command(request.commands, words);
    Reply answer;
    server_.pipeline().run(
        db_, {&request, 1},
        [&answer](std::size_t /*index*/, Reply reply) { answer = std::move(reply); }, node_);
    return answer;
  }

  /// What changes with any write, if no key of the database has an expiry.
  std::optional<std::string> state_without_expiries() {
    const Reply reply = server_.pipeline().ask(node_, db_, {"", encode_command({"INFO"})});
    const ServerInfo info{reply.is_error ? "" : reply.text};
    const std::string changes = info.text("rdb_changes_since_last_save");
    if (changes.empty() || !contains(info.text(fmt::format("db{}", db_)), ",expires=0,")) {
      return std::nullopt;
    }
    return fmt::format("{} {} {}", changes, info.text("rdb_last_save_time"),
                       info.text("rdb_saves"));
  }

  /// Most keys are such, and one command gives each without the risk of a huge reply.
  void take_short_strings(std::vector<Reply>& names) {
    constexpr std::size_t kSampled = 16;
    const auto state = state_without_expiries();
    const std::string last = std::to_string(kBytesLikeAKey - 1);
    std::vector<Key> keys(names.size());
    const auto read_from = [&](std::size_t first, std::size_t end) {
      std::vector<Request> requests;
      requests.reserve(end - first);
      for (const Reply& name : std::span{names}.subspan(first, end - first)) {
        requests.push_back({.key = name.text,
                            .commands = encode_command({"GETRANGE", name.text, "0", last}),
                            .stays = true});
      }
      std::size_t taken = 0;
      const auto take = [&](std::size_t index, Reply reply) {
        if (reply.is_error || reply.text.empty() || reply.text.size() >= kBytesLikeAKey) return;
        keys[first + index] = {requests[index].key, std::move(reply.text)};
        ++taken;
      };
      server_.pipeline().run(db_, requests, take, node_);
      return taken;
    };
    const std::size_t sampled = std::min(kSampled, names.size());
    if (2 * read_from(0, sampled) >= sampled) read_from(sampled, names.size());
    std::vector<Reply> others;
    for (std::size_t index = 0; index < names.size(); ++index) {
      if (keys[index].value.empty()) others.push_back(std::move(names[index]));
    }
    std::erase_if(keys, [](const Key& key) { return key.value.empty(); });
    if (!keys.empty() && !(state && state == state_without_expiries())) add_expiries(keys);
    scan_.snapshot.add(db_, keys);
    scan_.pace(keys.size());
    names = std::move(others);
  }

  /// Roughly; 0 for a key that has gone.
  std::vector<ByteCount> sizes_of(std::span<const Reply> names) {
    std::vector<ByteCount> sizes(names.size());
    std::vector<Request> requests;
    requests.reserve(names.size());
    const std::string& first = names.front().text;
    const bool tells_sizes =
        !ask(first, std::array<std::string_view, 3>{"MEMORY", "USAGE", first}).is_error;
    for (const Reply& name : names) {
      requests.push_back({name.text, tells_sizes ? encode_command({"MEMORY", "USAGE", name.text})
                                                 : encode_command({"TYPE", name.text})});
    }
    if (tells_sizes) {
      run(requests, [&sizes](std::size_t index, const Reply& reply) {
        sizes[index] = parse_number<ByteCount>(reply.text).value_or(0);
      });
      return sizes;
    }
    constexpr ByteCount kUsualElementSize = 128;
    std::vector<Request> lengths(names.size());
    run(requests, [&](std::size_t index, const Reply& type) {
      const std::string_view command = length_command_of(type.text);
      sizes[index] = type.text == "string" ? 1 : kUsualElementSize;
      lengths[index] = {names[index].text,
                        encode_command({command.empty() ? "EXISTS" : command, names[index].text})};
    });
    // An error here says only that the key has become another type.
    server_.pipeline().run(
        db_, lengths,
        [&sizes](std::size_t index, const Reply& length) {
          sizes[index] *= 1 + parse_number<ByteCount>(length.text).value_or(0);
        },
        node_);
    return sizes;
  }

  /// After the values, so that a key which runs out between the two is left out.
  std::vector<std::int64_t> expiries_of(std::span<const Key> keys) {
    const std::string_view first = keys.front().name;
    const bool tells_deadlines =
        server_.tells_deadlines() &&
        !ask(first, std::array<std::string_view, 2>{"PEXPIRETIME", first}).is_error;
    std::vector<Request> requests;
    requests.reserve(keys.size());
    for (const Key& key : keys) {
      requests.push_back(
          {key.name, encode_command({tells_deadlines ? "PEXPIRETIME" : "PTTL", key.name})});
    }
    std::vector<std::int64_t> expiries(keys.size());
    run(requests, [&](std::size_t index, const Reply& reply) {
      expiries[index] = parse_number<std::int64_t>(reply.text).value_or(-1);
      if (!tells_deadlines && expiries[index] >= 0) {
        expiries[index] += server_.now().time_since_epoch().count();
      }
    });
    return expiries;
  }

  void add_expiries(std::vector<Key>& keys) {
    const std::vector<std::int64_t> expiries = expiries_of(keys);
    for (std::size_t index = 0; index < keys.size(); ++index) {
      if (expiries[index] >= 0) keys[index].expiry = expiries[index];
      if (expiries[index] == kIsGone) keys[index].value.clear();
    }
    std::erase_if(keys, [](const Key& key) { return key.value.empty(); });
  }

  void read_whole(std::vector<Key> keys, ByteCount size) {
    if (keys.empty()) return;
    scan_.pace(keys.size() + size / kBytesLikeAKey);
    std::vector<Request> requests;
    requests.reserve(keys.size());
    for (const Key& key : keys) requests.push_back({key.name, encode_command({"DUMP", key.name})});
    run(requests, [&keys](std::size_t index, Reply reply) {
      keys[index] = {keys[index].name, std::move(reply.text), true};
    });
    add_expiries(keys);
    scan_.snapshot.add(db_, keys);
  }

  /// False if it must be taken whole.
  bool read_large(const std::string& name, ByteCount size) {
    const AskOfKey paced = [&](std::span<const std::string_view> words) {
      Reply reply = ask(name, words);
      scan_.pace(1 + size_of(reply) / kBytesLikeAKey);
      return reply;
    };
    auto value = LargeKey::read(paced, name, size);
    const std::int64_t expiry = expiries_of(std::array{Key{name}}).front();
    if (expiry == kIsGone) return true;
    scan_.remarks.update([&](Scan::Remarks& remarks) {
      if (!value) remarks.taken_whole.add(db_, name);
      if (value && value->has_changed()) remarks.changed.add(db_, name);
    });
    if (value) {
      scan_.snapshot.add(db_, name, *value, expiry >= 0 ? std::optional{expiry} : std::nullopt);
    }
    return value.has_value();
  }

  static ByteCount size_of(const Reply& reply) {
    ByteCount size = reply.text.size();
    for (const Reply& item : reply.items) size += size_of(item);
    return size;
  }

  Scan& scan_;
  LiveServer& server_;
  const Endpoint* node_;
  Db db_;
};

}  // namespace

void Scan::pace(std::uint64_t keys) {
  if (!rate) return;
  const auto now = std::chrono::steady_clock::now();
  auto turn = now;
  next_turn.update([&](auto& next) {
    turn = std::max(next, now);
    next = turn + std::chrono::nanoseconds{keys * 1'000'000'000 / *rate};
  });
  sleep_unless_stopped(stop, std::chrono::ceil<Duration>(turn - now));
}

void read_scanned_keys(Scan& scan, LiveServer& server, const Endpoint* node, Db db,
                       std::vector<Reply> names) {
  BatchReader{scan, server, node, db}.read(std::move(names));
}

}  // namespace aofkit
