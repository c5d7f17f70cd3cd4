#include <algorithm>

#include <aofkit/aofdir/codec/rdb_items.h>
#include <aofkit/aofdir/codec/rdb_output.h>
#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/convert/conversion.h>
#include <aofkit/aofdir/scratch/scratch_program.h>
#include <aofkit/archive/recover/live_server.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr int kOldestFormat = 9;

std::int64_t number_in(const Reply& reply) {
  return parse_number<std::int64_t>(reply.text).value_or(0);
}

[[noreturn]] void throw_unreadable(const KeyCopy& key, const Reply& reply) {
  throw Error(ErrorKind::failed,
              "the server would not show " +
                  describe_key(key.name, key.db, printable(reply.text.substr(0, 300))));
}

}  // namespace

LiveServer::LiveServer(const Endpoint& endpoint, const Clock& clock, const Progress& progress)
    : pipeline_(endpoint, progress), clock_(clock) {
  Client& client = pipeline_.first_node();
  const ServerInfo info{client.call({"INFO"}).text};
  if (info.text("role") == "slave" && !info.flag("cluster_enabled")) {
    throw Error(
        ErrorKind::refused, endpoint.label() + " is a replica",
        {.advice = fmt::format("give its primary, {}:{}, as --into",
                               printable(info.text("master_host")), info.number("master_port"))});
  }
  if (const Reply time = client.call({"TIME"}); time.items.size() == 2) {
    ahead_ = unix_time(number_in(time.items[0])) + Duration{number_in(time.items[1]) / 1000} -
             clock.now();
  }
  const auto release = released_version_in(info);
  format_ = release ? release->rdb() : observe_format();
  trailers_ = trailers_of(release.value_or(oldest_writer_of(format_)));
  if (format_.number < kOldestFormat) {
    throw Error(ErrorKind::refused, endpoint.label() + " is older than Redis 5.0");
  }
  // Neither can be set below 1 MiB, and a command's other words need room too.
  const auto limit = [&client](std::string_view name) {
    return std::max(parse_number<ByteCount>(client.config(name).value_or("")).value_or(0), kMiB);
  };
  largest_word_ =
      std::min(limit("proto-max-bulk-len"), limit("client-query-buffer-limit") - 256 * kKiB);
}

/// A server looks at a payload's version before its type, and this one has no type at all.
RdbVersion LiveServer::observe_format() {
  std::vector<RdbVersion> versions;
  for (const Release& release : known_releases()) versions.push_back(release.rdb);
  std::ranges::sort(versions, std::greater{}, &RdbVersion::number);
  constexpr std::string_view kKey = "aofkit-probe";
  Reply reply;
  for (const RdbVersion version : versions) {
    std::string payload;
    RdbOutput out{version, [&payload](std::string_view bytes) { payload += bytes; },
                  RdbOutput::Frame::payload};
    out.byte(kSelect);
    out.finish(true);
    reply = pipeline_.run(Db{0}, {kKey, encode_command({"RESTORE", kKey, "0", payload})});
    if (contains(reply.text, "Bad data format")) return version;
  }
  pipeline_.first_node().connection().fail("it takes no RESTORE: " +
                                           printable(reply.text.substr(0, 300)));
}

std::vector<std::optional<ByteCount>> LiveServer::sizes_of(std::span<const KeyCopy> keys) {
  std::vector<Request> requests;
  requests.reserve(keys.size());
  for (const KeyCopy& key : keys) {
    requests.push_back({key.name, tells_sizes_ ? encode_command({"MEMORY", "USAGE", key.name})
                                               : encode_command({"EXISTS", key.name})});
  }
  std::vector<std::optional<ByteCount>> sizes(keys.size());
  std::optional<std::size_t> refused;
  Reply refusal;
  pipeline_.run(keys.front().db, requests, [&](std::size_t index, Reply reply) {
    if (reply.is_error) {
      refused = index;
      refusal = std::move(reply);
    } else if (const auto number = static_cast<ByteCount>(number_in(reply)); number > 0) {
      sizes[index] = tells_sizes_ ? number : keys[index].payload.size();
    }
  });
  if (refused && !std::exchange(tells_sizes_, false)) throw_unreadable(keys[*refused], refusal);
  return refused ? sizes_of(keys) : sizes;
}

void LiveServer::fetch(std::span<const KeyCopy> keys,
                       std::span<const std::optional<ByteCount>> sizes,
                       const std::function<void(const KeyCopy& ours, const KeyCopy& live)>& take) {
  std::vector<const KeyCopy*> asked;
  std::vector<Request> requests;
  for (std::size_t index = 0; index < keys.size(); ++index) {
    if (!sizes[index]) continue;
    asked.push_back(&keys[index]);
    requests.push_back(reading(keys[index], *sizes[index], ""));
  }
  pipeline_.run(keys.front().db, requests, [&](std::size_t index, Reply reply) {
    take(*asked[index], read_by(*asked[index], reply));
  });
}

Request LiveServer::reading(const KeyCopy& key, ByteCount size, std::string_view command) const {
  std::string commands = "*1\r\n$5\r\nMULTI\r\n" + encode_command({"DUMP", key.name});
  commands += encode_command({tells_deadlines() ? "PEXPIRETIME" : "PTTL", key.name});
  commands.append(command).append("*1\r\n$4\r\nEXEC\r\n");
  return {key.name, std::move(commands), command.empty() ? 4U : 5U, size};
}

KeyCopy LiveServer::read_by(const KeyCopy& key, Reply& reply) const {
  if (reply.items.size() < 2) throw_unreadable(key, reply);
  for (const Reply& item : std::span{reply.items}.first(2)) {
    if (item.is_error) throw_unreadable(key, item);
  }
  KeyCopy live{key.db, key.name, std::move(reply.items[0].text)};
  if (const std::int64_t expiry = number_in(reply.items[1]); expiry >= 0) {
    live.expiry = expiry + (tells_deadlines() ? 0 : now().time_since_epoch().count());
  }
  return live;
}

}  // namespace aofkit
