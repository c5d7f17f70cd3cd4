#include <array>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/convert/payload.h>
#include <aofkit/archive/recover/compare_and_set.h>
#include <aofkit/archive/recover/large_value.h>
#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;
using Outcome = WriteOutcome::Kind;

// After the slack for expiries, each key has its database, SHA-1 and expiry, a count, and a command
// of that many words. If one fails, the keys before it get back what they had.
constexpr std::string_view kCompareAndSet = R"(
local slack, at, db, keys = tonumber(ARGV[1]), 2, ARGV[2], {}
local function enter(wanted)
  if wanted ~= db then redis.call('SELECT', wanted) db = wanted end
end
for i, name in ipairs(KEYS) do
  enter(ARGV[at])
  local dump, seen = redis.call('DUMP', name), tonumber(ARGV[at + 2])
  local expiry = redis.call(slack == 0 and 'PEXPIRETIME' or 'PTTL', name)
  if expiry < 0 then
    expiry = -1
  elseif slack > 0 then
    local now = redis.call('TIME')
    expiry = expiry + now[1] * 1000 + now[2] / 1000
  end
  if (dump and redis.sha1hex(dump) or '') ~= ARGV[at + 1] or math.abs(expiry - seen) > slack then
    return 0
  end
  keys[i] = {db = db, dump = dump, expiry = expiry, first = at + 4, last = at + 3 + ARGV[at + 3]}
  at = keys[i].last + 1
end
for i, key in ipairs(keys) do
  enter(key.db)
  local reply = redis.pcall(unpack(ARGV, key.first, key.last))
  if type(reply) == 'table' and reply.err then
    for j = i - 1, 1, -1 do
      enter(keys[j].db)
      redis.call('UNLINK', KEYS[j])
      if keys[j].dump then
        local expiry = string.format('%.0f', math.max(keys[j].expiry, 0))
        redis.call('RESTORE', KEYS[j], expiry, keys[j].dump, 'ABSTTL')
      end
    end
    return reply
  end
end
return 1
)";

/// For a server that gives only the time that a key has left.
constexpr Duration kSlackOfOldServers = 500ms;

/// `RESTORE` and `RENAMENX` refuse a key that is there, so such a write needs no other guard.
bool only_adds(const Replacements& group) {
  return group.size() == 1 && group.front().seen.sha1.empty() &&
         !group.front().wanted.payload.empty();
}

std::string encode_words(const std::vector<std::string>& words) {
  std::string command;
  append_command(command, std::vector<std::string_view>{words.begin(), words.end()});
  return command;
}

/// Hands over the words of the `RESTORE` for a key with that much time left.
template <class Take>
void spell_restore(const KeyCopy& key, Duration left, bool replaces, const Take& take) {
  const bool is_near = left < kNearDeadline;
  const std::string time = std::to_string(is_near ? left.count() : key.expiry.value_or(0));
  std::array<std::string_view, 6> words{"RESTORE", key.name, time, key.payload};
  std::size_t count = 4;
  if (replaces) words.at(count++) = "REPLACE";
  if (key.expiry && !is_near) words.at(count++) = "ABSTTL";
  take(std::span{words}.first(count));
}

Duration time_left(const KeyCopy& key, const LiveServer& server) {
  return key.expiry ? Instant{Duration{*key.expiry}} - server.now() : Duration::max();
}

WriteOutcome outcome_of(const Reply& reply) {
  if (!reply.is_error) return {reply.text == "0" ? Outcome::changed : Outcome::written};
  return {reply.text.starts_with("BUSYKEY") ? Outcome::changed : Outcome::failed, reply.text};
}

bool is_denial(const Reply& reply) {
  return reply.is_error &&
         (reply.text.starts_with("NOPERM") || contains(reply.text, "unknown command"));
}

[[noreturn]] void throw_denied(const std::string& what, const Reply& reply) {
  throw Error(ErrorKind::refused,
              fmt::format("the server's user may not {}, so nothing was changed: {}", what,
                          printable(reply.text.substr(0, 300))),
              {.advice = "allow it DUMP, PEXPIRETIME, RESTORE, UNLINK and EVAL on these keys"});
}

}  // namespace

Seen Seen::of(const KeyCopy& live) {
  if (live.payload.empty()) return {};
  const StoredValue form{static_cast<std::uint8_t>(live.payload.front()),
                         payload_version(live.payload).value_or(RdbVersion{})};
  return {hex_of(aofkit::sha1(live.payload)), live.expiry, form.facts().kind == ValueKind::stream};
}

CompareAndSet::CompareAndSet(LiveServer& server) : server_(server) {
  const std::string probe = server.tells_deadlines() ? "return 1" : "redis.call('TIME')";
  has_scripts_ =
      !server.pipeline().ask(nullptr, Db{0}, {"", encode_command({"EVAL", probe, "0"})}).is_error;
}

void CompareAndSet::require_allowed(std::span<const KeyCopy> keys) {
  if (keys.empty()) return;
  Pipeline& pipeline = server_.pipeline();
  if (!std::exchange(has_asked_for_commands_, true)) {
    // No key has this name. The user may be denied the name, which says nothing of the command.
    const std::string name = keys.front().name + ":aofkit-" + hex_of(random_bytes(16));
    for (const std::string_view command : {"unlink", "watch"}) {
      if (command == "watch" && has_scripts_) continue;
      const Reply reply = pipeline.run(keys.front().db, {name, encode_command({command, name})});
      if (is_denial(reply) && contains(reply.text, fmt::format("'{}'", command))) {
        throw_denied(command == "watch" ? "run EVAL or WATCH" : "run UNLINK", reply);
      }
    }
  }
  if (!has_scripts_) {
    // Were only `MULTI` denied, the writes behind it would run unguarded.
    const Reply reply =
        pipeline.ask(nullptr, Db{0}, {"", encode_command({"MULTI"}) + encode_command({"EXEC"}), 2});
    if (reply.is_error) throw_denied("run EVAL or a transaction", reply);
  }
  std::vector<Request> requests;
  requests.reserve(keys.size());
  // With no payload, it fails even if it is allowed.
  for (const KeyCopy& key : keys) {
    requests.push_back({key.name, encode_command({"RESTORE", key.name, "0", ""})});
  }
  pipeline.run(keys.front().db, requests, [keys](std::size_t index, const Reply& reply) {
    if (is_denial(reply)) {
      throw_denied("write " + config_word(keys[index].name.substr(0, 200)), reply);
    }
  });
}

/// Returns an outcome if nothing is to be sent.
std::optional<WriteOutcome> CompareAndSet::prepare(const Replacements& group, Prepared& prepared) {
  const bool replaces = !only_adds(group);
  ByteCount size = 0;
  for (const Replacement& replacement : group) {
    const KeyCopy& key = replacement.wanted;
    const Duration left = time_left(key, server_);
    if (left <= 0ms) return WriteOutcome{Outcome::too_late};
    if (key.payload.empty()) {
      prepared.commands.push_back({"UNLINK", key.name});
    } else if (size + key.payload.size() > server_.largest_word()) {
      const std::string workbench = workbench_for(key.name);
      prepared.workbenches.emplace_back(key.db, workbench);
      if (auto complaint = build_large_value(server_, key, workbench)) {
        return WriteOutcome{Outcome::failed, std::move(*complaint)};
      }
      prepared.commands.push_back({replaces ? "RENAME" : "RENAMENX", workbench, key.name});
    } else {
      size += key.payload.size();
      spell_restore(key, left, replaces, [&prepared](std::span<const std::string_view> words) {
        prepared.commands.emplace_back(words.begin(), words.end());
      });
    }
  }
  return std::nullopt;
}

Request CompareAndSet::script_for(const Replacements& group, const Prepared& prepared) const {
  Words words{"EVAL", std::string{kCompareAndSet}, std::to_string(group.size())};
  for (const Replacement& key : group) words.push_back(key.wanted.name);
  words.push_back(std::to_string(server_.tells_deadlines() ? 0 : kSlackOfOldServers.count()));
  for (std::size_t index = 0; index < group.size(); ++index) {
    const auto& [wanted, seen] = group[index];
    const Words& command = prepared.commands[index];
    words.insert(words.end(),
                 {std::to_string(wanted.db.value()), seen.sha1,
                  std::to_string(seen.expiry.value_or(-1)), std::to_string(command.size())});
    words.insert(words.end(), command.begin(), command.end());
  }
  return {group.front().wanted.name, encode_words(words)};
}

bool CompareAndSet::is_as_seen(const Replacement& key) {
  const auto ask = [&](std::string_view command, bool stays) {
    const std::string& name = key.wanted.name;
    return server_.pipeline().run(key.wanted.db,
                                  {name, encode_command({command, name}), 1, 0, stays});
  };
  if (ask("WATCH", false).is_error) return false;
  const Reply dump = ask("DUMP", true);
  auto expiry = parse_number<std::int64_t>(
      ask(server_.tells_deadlines() ? "PEXPIRETIME" : "PTTL", true).text);
  if (dump.is_error || !expiry) return false;
  if (*expiry < 0) expiry.reset();
  if (expiry && !server_.tells_deadlines()) *expiry += server_.now().time_since_epoch().count();
  return Seen::of({.payload = dump.text}).sha1 == key.seen.sha1 &&
         is_same_expiry(expiry, key.seen.expiry,
                        server_.tells_deadlines() ? Duration{} : kSlackOfOldServers);
}

WriteOutcome CompareAndSet::write_watched(const Replacements& group, const Prepared& prepared) {
  const KeyCopy& first = group.front().wanted;
  const bool is_unchanged =
      std::ranges::all_of(group, [this](const Replacement& key) { return is_as_seen(key); });
  // It is sent even with no command, since its `EXEC` ends the watching.
  Request request{first.name, encode_command({"MULTI"}), 2, 0, true};
  Db db = first.db;
  const auto add = [&](Db in, const std::string& command) {
    if (std::exchange(db, in) != in) {
      request.commands += encode_select(in);
      ++request.count;
    }
    request.commands += command;
    request.count += command.empty() ? 0U : 1U;
  };
  for (std::size_t index = 0; is_unchanged && index < group.size(); ++index) {
    add(group[index].wanted.db, encode_words(prepared.commands[index]));
  }
  add(first.db, "");
  request.commands += encode_command({"EXEC"});
  const Reply reply = server_.pipeline().run(first.db, std::move(request));
  const bool has_moved = reply.text.starts_with("MOVED") || reply.text.starts_with("ASK");
  if (reply.is_error && !has_moved) return {Outcome::failed, reply.text};
  const auto error = std::ranges::find_if(reply.items, &Reply::is_error);
  if (error != reply.items.end()) return {Outcome::failed, error->text};
  return {reply.items.empty() ? Outcome::changed : Outcome::written};
}

void CompareAndSet::write(std::span<const Replacements> groups,
                          const std::function<void(std::size_t, const WriteOutcome&)>& take) {
  if (groups.empty()) return;
  Pipeline& pipeline = server_.pipeline();
  std::vector<std::size_t> sent;
  std::vector<Request> requests;
  std::vector<std::pair<Db, std::string>> workbenches;
  for (std::size_t index = 0; index < groups.size(); ++index) {
    const Replacements& group = groups[index];
    Prepared prepared;
    if (const auto outcome = prepare(group, prepared)) {
      take(index, *outcome);
    } else if (only_adds(group) || has_scripts_) {
      sent.push_back(index);
      requests.push_back(only_adds(group) ? Request{group.front().wanted.name,
                                                    encode_words(prepared.commands.front())}
                                          : script_for(group, prepared));
    } else {
      take(index, write_watched(group, prepared));
    }
    workbenches.insert(workbenches.end(), prepared.workbenches.begin(), prepared.workbenches.end());
  }
  pipeline.run(
      groups.front().front().wanted.db, requests,
      [&](std::size_t index, const Reply& reply) { take(sent[index], outcome_of(reply)); });
  for (const auto& [db, name] : workbenches) {
    pipeline.run(db, {name, encode_command({"UNLINK", name})});
  }
}

std::vector<WriteOutcome> add_keys(LiveServer& server, std::span<const KeyCopy> keys) {
  std::vector<WriteOutcome> outcomes(keys.size(), {Outcome::too_late});
  std::vector<std::size_t> sent;
  std::vector<Request> requests;
  requests.reserve(keys.size());
  for (std::size_t index = 0; index < keys.size(); ++index) {
    const KeyCopy& key = keys[index];
    if (key.payload.size() > server.largest_word()) {
      const Replacements large{{key}};
      CompareAndSet{server}.write(
          {&large, 1},
          [&](std::size_t /*index*/, const WriteOutcome& outcome) { outcomes[index] = outcome; });
    } else if (const Duration left = time_left(key, server); left > 0ms) {
      std::string& command = requests.emplace_back(Request{key.name}).commands;
      command.reserve(key.name.size() + key.payload.size() + 64);
      spell_restore(key, left, false, [&command](std::span<const std::string_view> words) {
        append_command(command, words);
      });
      sent.push_back(index);
    }
  }
  if (requests.empty()) return outcomes;
  server.pipeline().run(keys.front().db, requests, [&](std::size_t index, const Reply& reply) {
    outcomes[sent[index]] = outcome_of(reply);
  });
  return outcomes;
}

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

}  // namespace aofkit
