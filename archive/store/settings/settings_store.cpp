#include <algorithm>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/store/backend/folder_store.h>
#include <aofkit/archive/store/crypto/age.h>
#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/archive/store/layout/object_names.h>
#include <aofkit/archive/store/settings/settings_store.h>
#include <aofkit/core/format.h>
#include <aofkit/core/json.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr ByteCount kLargestSettings = 64 * kMiB;
constexpr std::string_view kUnencrypted = "json";

/// The end of a copy's name. New keys get a new copy.
std::string ending_for(std::span<const AgeRecipient> recipients) {
  std::vector<std::string> keys;
  for (const AgeRecipient& recipient : recipients) keys.push_back(recipient.nickname());
  std::ranges::sort(keys);
  return keys.empty()
             ? std::string{kUnencrypted}
             : hex_of(sha256(fmt::format("{}", fmt::join(keys, ""))).substr(0, 8)) + ".age";
}

/// With its time, so that one version cannot stand in for another.
std::string checksum_of(Instant since, const ServerSettings& settings) {
  return hex_of(sha256(fmt::format("{}\n{}\n{}{}", since.time_since_epoch().count(),
                                   settings.conf.size(), settings.conf, settings.users)));
}

ServerSettings parse_settings(Instant since, const std::string& text) {
  ServerSettings settings;
  bool is_whole = false;
  try_quietly([&] {
    const Json object = Json::parse(
        text, [](int depth, Json::parse_event_t /*event*/, Json& /*parsed*/) { return depth < 2; });
    settings = {bytes_of(object.at("conf")), bytes_of(object.at("users"))};
    is_whole = object.at("sha256") == checksum_of(since, settings);
  });
  if (!is_whole) throw Error(ErrorKind::damaged, "it was altered or cut short");
  return settings;
}

}  // namespace

SettingsStore SettingsStore::in_archive(FileSystem& files, const Path& dir) {
  std::shared_ptr<ObjectStore> store = make_folder_store(files, dir.string(), dir.string());
  store->expect_folder("");
  return {std::move(store), "aofkit-settings/"};
}

SettingsStore SettingsStore::in_store(std::shared_ptr<ObjectStore> store) {
  store->expect_folder(std::string{kStoreRoot});
  return {std::move(store), std::string{kStoreRoot} + "settings/"};
}

std::vector<Instant> SettingsStore::list() {
  copies_.clear();
  store_->list(folder_, [this](const ListedObject& object) {
    const std::string_view name = std::string_view{object.name}.substr(folder_.size());
    const std::size_t dot = name.find('.');
    const auto since = parse_number<std::uint64_t>(name.substr(0, dot));
    if (!since || *since >> 62U != 0 || dot == std::string_view::npos) return;
    copies_.emplace(Instant{Duration{*since}},
                    Copy{object.name, std::string{name.substr(dot + 1)}});
  });
  std::vector<Instant> times;
  for (const auto& copy : copies_) {
    if (times.empty() || times.back() != copy.first) times.push_back(copy.first);
  }
  return times;
}

ServerSettings SettingsStore::read(Instant since, std::span<const AgeIdentity> identities) const {
  std::optional<Error> failure;
  for (auto [copy, end] = copies_.equal_range(since); copy != end; ++copy) {
    const std::string& name = copy->second.name;
    try {
      auto bytes = store_->get(name, kLargestSettings);
      if (!bytes) throw Error(ErrorKind::failed, "it has gone");
      if (copy->second.keys == kUnencrypted) return parse_settings(since, *bytes);
      if (identities.empty()) throw Error(ErrorKind::usage, "it needs --identity");
      return parse_settings(since, age_decrypt(std::move(*bytes), identities));
    } catch (const Error& error) {
      failure = Error{error.kind(), error.cause(), {.file = store_->place_of(name)}};
    }
  }
  throw Error{failure.value()};
}

bool SettingsStore::has(Instant since, std::span<const AgeRecipient> recipients) const {
  const auto [first, end] = copies_.equal_range(since);
  return std::any_of(first, end, [keys = ending_for(recipients)](const auto& copy) {
    return copy.second.keys == keys;
  });
}

void SettingsStore::add(Instant since, const ServerSettings& settings,
                        std::span<const AgeRecipient> recipients) {
  std::string bytes = json_text({{"conf", json_of(settings.conf)},
                                 {"users", json_of(settings.users)},
                                 {"sha256", checksum_of(since, settings)}}) +
                      '\n';
  if (!recipients.empty()) bytes = age_encrypt(std::move(bytes), recipients);
  if (bytes.size() > kLargestSettings) {
    throw Error(ErrorKind::refused, "the settings and users take more than the limit of 64 MiB");
  }
  const std::string keys = ending_for(recipients);
  const std::string name = fmt::format("{}{}.{}", folder_, since.time_since_epoch().count(), keys);
  store_->put_secret(name, bytes);
  copies_.emplace(since, Copy{name, keys});
}

void SettingsStore::drop_replaced_by(Instant time) {
  const auto later = copies_.upper_bound(time);
  if (later == copies_.begin()) return;
  const auto kept = copies_.lower_bound(std::prev(later)->first);
  std::vector<std::string> names;
  for (auto copy = copies_.begin(); copy != kept; ++copy) names.push_back(copy->second.name);
  if (!names.empty() && !store_->remove(names)) copies_.erase(copies_.begin(), kept);
}

std::size_t copy_settings(SettingsStore& from, std::span<const AgeIdentity> identities,
                          SettingsStore& to, std::span<const AgeRecipient> recipients,
                          Instant horizon) {
  const std::vector<Instant> versions = from.list();
  if (versions.empty()) return 0;
  to.list();
  std::size_t count = 0;
  // The newest matters most.
  for (auto since = versions.rbegin(); since != versions.rend(); ++since) {
    if (!to.has(*since, recipients)) {
      to.add(*since, from.read(*since, identities), recipients);
      ++count;
    }
    if (*since <= horizon) break;
  }
  to.drop_replaced_by(horizon);
  return count;
}

bool exposes_secrets(std::string_view store_url, std::span<const AgeRecipient> recipients) {
  return recipients.empty() && !store_url.starts_with("file://");
}

}  // namespace aofkit
