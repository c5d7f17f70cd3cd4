#include <algorithm>
#include <set>

#include <aofkit/aofdir/codec/rdb_items.h>
#include <aofkit/aofdir/codec/rdb_output.h>
#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/convert/conversion.h>
#include <aofkit/aofdir/convert/payload.h>
#include <aofkit/aofdir/convert/value_digest.h>
#include <aofkit/aofdir/scratch/scratch_program.h>
#include <aofkit/archive/cluster/topology/cluster_nodes.h>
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

[[noreturn]] void throw_unlisted(const Reply& reply) {
  throw Error(ErrorKind::failed,
              "the server would not list its keys: " + printable(reply.text.substr(0, 300)),
              {.advice = "let its user run INFO, SCAN and CLUSTER NODES"});
}

/// Many a managed server's user may run nothing that counts as dangerous, and `INFO` does.
ServerInfo info_of(Client& client) {
  const Reply info = client.call({"INFO"});
  if (!info.is_error) return ServerInfo{info.text};
  const Reply hello = client.call({"HELLO", "2"});
  const bool is_cluster = hello.is_error ? !client.call({"CLUSTER", "INFO"}).is_error
                                         : hello.field("mode") == "cluster";
  return ServerInfo{fmt::format("server_name:{0}\n{0}_version:{1}\nrole:{2}\ncluster_enabled:{3:d}",
                                hello.field("server"), hello.field("version"),
                                hello.field("role") == "replica" ? "slave" : "master", is_cluster)};
}

}  // namespace

std::optional<KeyCopy> fitted(const StoredKey& key, const Fitting& fitting, Losses& losses) {
  if (fitting.deadlines.has_run_out(key.item.expiry)) return std::nullopt;
  return decoding(key.db, key.name, [&]() -> std::optional<KeyCopy> {
    const StoredValue value = key.value();
    if (has_run_out(value, fitting.deadlines)) return std::nullopt;
    KeyCopy copy{key.db, key.name, "", fitting.deadlines.moved(key.item.expiry)};
    auto what = make_payload(value, fitting, copy.payload, losses);
    if (key.item.redis_mark == kKeyMetadata) what = "a module's metadata";
    if (!what) return copy;
    losses.lose(describe_key(key.name, key.db, *what));
    return std::nullopt;
  });
}

LiveServer::LiveServer(const Endpoint& endpoint, const Clock& clock, const Progress& progress,
                       Use use)
    : pipeline_(endpoint, progress), info_(info_of(pipeline_.first_node())), clock_(clock) {
  Client& client = pipeline_.first_node();
  const ServerInfo& info = info_;
  // So that no key seems to be in use. A server before 7.2 refuses this.
  if (use == Use::reading) client.call({"CLIENT", "NO-TOUCH", "ON"});
  if (use == Use::writing && info.text("role") == "slave" && !is_cluster()) {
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
  const RdbVersion newest =
      newest_release(info.text("server_name") == "valkey" ? ServerVersion::Family::valkey
                                                          : ServerVersion::Family::redis)
          .rdb;
  // A user who may only read cannot ask which format it takes.
  format_ = use == Use::reading ? newest : RdbVersion{};
  if (release || use == Use::writing) format_ = release ? release->rdb() : observe_format();
  trailers_ = trailers_of(release.value_or(oldest_writer_of(format_)));
  if (format_.number < kOldestFormat) {
    throw Error(ErrorKind::refused, endpoint.label() + " is older than Redis 5.0");
  }
  if (use == Use::reading) return;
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

void LiveServer::read(std::span<const KeyCopy> keys,
                      const std::function<void(std::size_t, const KeyCopy&)>& take) {
  if (keys.empty()) return;
  const auto sizes = sizes_of(keys);
  std::vector<std::size_t> asked;
  std::vector<Request> requests;
  for (std::size_t index = 0; index < keys.size(); ++index) {
    const std::string& name = keys[index].name;
    if (!sizes[index]) {
      take(index, {keys[index].db, name});
      continue;
    }
    asked.push_back(index);
    requests.push_back({name, encode_command({tells_deadlines() ? "PEXPIRETIME" : "PTTL", name})});
  }
  // A server that is out of memory takes no transaction. A write between the two readings shows
  // when the key is compared again.
  std::vector<std::optional<std::int64_t>> expiries(asked.size());
  pipeline_.run(keys.front().db, requests, [&](std::size_t index, const Reply& reply) {
    if (reply.is_error) throw_unreadable(keys[asked[index]], reply);
    if (const std::int64_t expiry = number_in(reply); expiry >= 0) {
      expiries[index] = expiry + (tells_deadlines() ? 0 : now().time_since_epoch().count());
    }
  });
  for (std::size_t index = 0; index < asked.size(); ++index) {
    const std::string& name = keys[asked[index]].name;
    requests[index] = {name, encode_command({"DUMP", name}), 1, sizes[asked[index]].value_or(0)};
  }
  pipeline_.run(keys.front().db, requests, [&](std::size_t index, Reply reply) {
    const KeyCopy& key = keys[asked[index]];
    if (reply.is_error) throw_unreadable(key, reply);
    KeyCopy live{key.db, key.name, std::move(reply.text)};
    if (!live.payload.empty()) live.expiry = expiries[index];
    take(asked[index], live);
  });
}

std::vector<LivePrimary> LiveServer::primaries() {
  if (!is_cluster()) return {LivePrimary{}};
  const auto nodes_of = [this](const Endpoint* node) {
    Reply reply = pipeline_.ask(node, Db{0}, {"", encode_command({"CLUSTER", "NODES"})});
    if (reply.is_error) throw_unlisted(reply);
    return std::move(reply.text);
  };
  std::vector<LivePrimary> found;
  for (const ClusterNode& node : parse_cluster_nodes(nodes_of(nullptr))) {
    // One with no slot may be taking in its first.
    if (!node.is_primary || (node.has_failed && node.slots.empty())) continue;
    LivePrimary& primary = found.emplace_back(LivePrimary{node});
    if (node.is_myself) continue;
    primary.endpoint =
        pipeline_.reach().endpoint_of(node.address.ip, node.hostname, node.address.port);
    const ClusterNode own = parse_own_node(nodes_of(primary.place()));
    if (own.id != node.id) {
      throw Error(ErrorKind::failed,
                  primary.endpoint->label() + " is another node than the cluster says is there");
    }
    primary.node.slots = own.slots;
    primary.node.open = own.open;
  }
  return found;
}

std::optional<std::string> LiveServer::lack_of(Db db, const Endpoint* node) {
  if (db == Db{0}) return std::nullopt;
  const Reply reply = pipeline_.ask(node, Db{0}, {"", encode_select(db) + encode_select(Db{0}), 2});
  return reply.is_error ? std::optional{printable(reply.text.substr(0, 300))} : std::nullopt;
}

Libraries LiveServer::libraries_of(const LivePrimary& primary) {
  const Reply reply =
      pipeline_.ask(primary.place(), Db{0}, {"", encode_command({"FUNCTION", "LIST", "WITHCODE"})});
  if (reply.is_error && tells_deadlines()) {
    throw Error(ErrorKind::refused,
                "the server would not list its functions: " + printable(reply.text.substr(0, 300)));
  }
  Libraries libraries;
  for (const Reply& library : reply.items) {
    libraries[library.field("library_name")] = library.field("library_code");
  }
  return libraries;
}

void LiveServer::scan(const LivePrimary& primary, Db db, std::size_t count,
                      const std::function<void(std::vector<Reply>&)>& take) {
  std::string cursor = "0";
  do {
    Reply reply =
        pipeline_.ask(primary.place(), db,
                      {"", encode_command({"SCAN", cursor, "COUNT", std::to_string(count)})});
    if (reply.items.size() != 2) throw_unlisted(reply);
    cursor = reply.item(0);
    take(reply.items[1].items);
  } while (cursor != "0");
}

std::vector<Db> LiveServer::databases_of(const LivePrimary& primary) {
  const Reply reply =
      pipeline_.ask(primary.place(), Db{0}, {"", encode_command({"INFO", "keyspace"})});
  std::vector<Db> databases;
  constexpr Db kMostTried{65'536};
  for (Db db{0}; reply.is_error; db = db + 1) {
    const auto lack = lack_of(db, primary.place());
    if (lack && (contains(*lack, "out of range") || contains(*lack, "cluster mode"))) {
      return databases;
    }
    if (lack || db == kMostTried) throw_unlisted(reply);
    databases.push_back(db);
  }
  for (const std::string_view line : split(reply.text, '\n')) {
    if (!line.starts_with("db")) continue;
    if (const auto number = parse_number<std::uint32_t>(line.substr(2, line.find(':') - 2))) {
      databases.emplace_back(*number);
    }
  }
  return databases;
}

void LiveServer::scan(const KeyChoice& keys,
                      const std::function<void(std::span<const KeyCopy>)>& take) {
  constexpr std::size_t kNamesAtOnce = 250;
  std::vector<KeyCopy> batch;
  const auto add = [&](Db db, const std::string& name) {
    if (!batch.empty() && (batch.size() == kNamesAtOnce || batch.back().db != db)) {
      take(std::exchange(batch, {}));
    }
    if (keys.matches(db, name)) batch.push_back({db, name});
  };
  std::set<Db> all_databases;
  for (const LivePrimary& primary : primaries()) {
    for (const Db db : databases_of(primary)) {
      all_databases.insert(db);
      if (db != keys.db.value_or(db) || keys.names.names() != nullptr) continue;
      scan(primary, db, kNamesAtOnce, [&](const std::vector<Reply>& names) {
        for (const Reply& name : names) add(db, name.text);
      });
    }
  }
  for (const Db db : keys.names.names() != nullptr ? all_databases : std::set<Db>{}) {
    for (const std::string& name : *keys.names.names()) add(db, name);
  }
  if (!batch.empty()) take(batch);
}

std::optional<std::uint64_t> LiveServer::digest_of(const KeyCopy& key, bool by_deadline) const {
  if (key.payload.empty()) return std::nullopt;
  const auto value = read_payload(key.payload);
  return value ? digest_of_value(*value, {now()}, by_deadline)
               : ValueDigest{}.add(key.payload).value();
}

bool LiveServer::shows_expiry(const KeyCopy& live, std::optional<std::int64_t> expiry) const {
  const bool is_exact =
      tells_deadlines() && Instant{Duration{expiry.value_or(0)}} >= now() + kNearDeadline;
  return is_same_expiry(live.expiry, expiry, is_exact ? Duration{} : kCountdownSlack);
}

bool LiveServer::is_same(const KeyCopy& ours, const KeyCopy& live, bool by_deadline) const {
  if (ours.payload != live.payload) {
    const auto digest = digest_of(ours, by_deadline);
    if (digest != digest_of(live, by_deadline)) return false;
    if (!digest) return true;
  }
  return by_deadline ? shows_expiry(live, ours.expiry)
                     : ours.expiry.has_value() == live.expiry.has_value();
}

}  // namespace aofkit
