#include <algorithm>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/aofdir/server/client.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/archive/store/settings/settings_keeper.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

constexpr Duration kPauseInAsking = 5s;
constexpr Duration kPauseInShipping = 10min;

bool is_among(std::string_view name, std::initializer_list<std::string_view> globs) {
  return std::ranges::any_of(globs,
                             [name](std::string_view glob) { return matches_glob(glob, name); });
}

/// What would tie a new server to the old one's files or place among others, or stop it for lack
/// of a module.
bool belongs_to_old_place(std::string_view name) {
  return is_among(name, {"dir",           "dbfilename",   "appendonly",      "appendfilename",
                         "appenddirname", "preload-file", "aclfile",         "pidfile",
                         "logfile",       "unixsocket",   "daemonize",       "supervised",
                         "replicaof",     "slaveof",      "cluster-enabled", "cluster-config-file",
                         "*-announce-*",  "*.*",          "search-*",        "ts-*",
                         "bf-*",          "cf-*",         "vset-*"});
}

/// Before 7.0, a server reads these only as several words.
bool takes_several_words(std::string_view name) {
  return is_among(name, {"save", "bind", "client-output-buffer-limit", "oom-score-adj-values"});
}

std::string conf_from(const Reply& pairs) {
  std::map<std::string, std::string> values;
  for (std::size_t index = 0; index + 1 < pairs.items.size(); index += 2) {
    values[pairs.item(index)] = pairs.item(index + 1);
  }
  std::string conf;
  for (const auto& [name, value] : values) {
    if (value.empty() && name != "save") continue;
    conf += (belongs_to_old_place(name) ? "# " : "") + config_word(name);
    for (const std::string_view word :
         takes_several_words(name) ? split(value, ' ') : std::vector<std::string_view>{value}) {
      conf += ' ' + config_word(word);
    }
    conf += '\n';
  }
  return conf;
}

Instant horizon_for(std::optional<Duration> keep) {
  return keep ? wall_clock().now() - *keep : Instant{};
}

}  // namespace

SettingsKeeper::SettingsKeeper(FileSystem& files, SettingsKeeping options)
    : files_(files),
      options_(std::move(options)),
      in_archive_(SettingsStore::in_archive(files, options_.archive.dir)) {}

void SettingsKeeper::run(const std::stop_token& stop) {
  const std::stop_callback hurry{stop, [this] { give_up_at_ = wall_clock().uptime() + 2s; }};
  Duration pause = 100ms;
  for (bool is_last = false; !is_last; sleep_unless_stopped(stop, pause)) {
    is_last = stop.stop_requested();
    const auto asking = failure_of([this] {
      const auto server = options_.server();
      // The archive's writer alone begins an archive.
      if (server && files_.info(options_.archive.manifest)) record(*server);
    });
    // A server that has just started or stopped is no news.
    const bool is_settled = pause == kPauseInAsking && !is_last;
    warn("asking",
         asking && is_settled ? fmt::format("the settings are not kept: {}", asking->what()) : "");
    for (Shipment& shipment : shipments_) {
      if (is_last && shipment.has_worked.valid()) shipment.has_worked.wait();
    }
    start_shipping(is_settled);
    pause = doubled(pause, 1, kPauseInAsking);
  }
  shipments_.clear();
}

void SettingsKeeper::record(const Endpoint& server) {
  const std::vector<Instant> versions = in_archive_.list();
  std::optional<ServerSettings> last;
  // One that is damaged gets a successor.
  if (!versions.empty()) try_quietly([&] { last = in_archive_.read(versions.back(), {}); });

  Client client{server, 2s};
  ServerSettings now;
  std::vector<std::string> refused;
  client.exchange("*3\r\n$6\r\nCONFIG\r\n$3\r\nGET\r\n$1\r\n*\r\n", 1, [&](const Reply& reply) {
    if (reply.is_error) refused.emplace_back("CONFIG GET");
    now.conf = reply.is_error && last ? last->conf : conf_from(reply);
  });
  client.exchange("*2\r\n$3\r\nACL\r\n$4\r\nLIST\r\n", 1, [&](const Reply& reply) {
    if (reply.is_error) refused.emplace_back("ACL LIST");
    if (reply.is_error && last) now.users = last->users;
    for (const Reply& user : reply.items) now.users += user.text + '\n';
  });
  warn("refused", refused.empty()
                      ? ""
                      : fmt::format("the server refuses {}, so that part of its settings is not "
                                    "kept; aofd's user needs +config|get +acl|list",
                                    fmt::join(refused, " and ")));
  if (now != last.value_or(ServerSettings{})) {
    in_archive_.add(
        std::max<Instant>(wall_clock().now(), versions.empty() ? Instant{} : versions.back() + 1ms),
        now, {});
    options_.log(LogLevel::info, "kept a new version of the server's settings");
    for (Shipment& shipment : shipments_) shipment.next = {};
  }
  in_archive_.drop_replaced_by(horizon_for(options_.keep));
}

void SettingsKeeper::start_shipping(bool is_settled) {
  for (std::size_t index = 0; index < shipments_.size(); ++index) {
    auto& [next, has_worked] = shipments_[index];
    if (has_worked.valid() && has_worked.wait_for(0s) != std::future_status::ready) continue;
    if (has_worked.valid() && !has_worked.get()) next = {};
    if (wall_clock().uptime() < next) continue;
    const ShippingOptions& store = options_.stores[index];
    next = wall_clock().uptime() + std::min<Duration>(60 * store.interval, kPauseInShipping);
    has_worked = std::async(std::launch::async, [this, &store, is_settled] {
      const auto failure = failure_of([&] { ship(store); });
      warn(store.url,
           failure && is_settled
               ? fmt::format(
                     "the settings are not shipped{}: {}",
                     options_.stores.size() > 1 ? fmt::format(" to {}", Path{store.url}) : "",
                     failure->cause())
               : "");
      return !failure;
    });
  }
}

void SettingsKeeper::ship(const ShippingOptions& store) {
  StoreAccess access = store.access;
  access.keep_going = [this] {
    if (wall_clock().uptime() > give_up_at_.load()) {
      throw Error(ErrorKind::failed, "aofd is stopping");
    }
  };
  auto in_archive = SettingsStore::in_archive(files_, options_.archive.dir);
  auto in_store = SettingsStore::in_store(open_store(files_, store.url, access));
  copy_settings(in_archive, {}, in_store, store.recipients,
                horizon_for(store.tiers.is_set() ? std::nullopt : store.keep));
}

void SettingsKeeper::warn(std::string_view topic, const std::string& text) {
  warnings_.update([&](Warnings& warnings) { warnings.set(topic, text, options_.log); });
}

}  // namespace aofkit
