#pragma once

#include <map>
#include <memory>

#include <aofkit/aofdir/io/file_system.h>
#include <aofkit/archive/store/backend/object_store.h>
#include <aofkit/archive/store/crypto/age_keys.h>

namespace aofkit {

/// What a server has told of itself. Both texts hold secrets.
struct ServerSettings {
  std::string conf;   ///< Lines of a redis.conf.
  std::string users;  ///< Lines of an ACL file. Empty if the server would not tell.

  bool operator==(const ServerSettings&) const = default;
};

/// The versions of a server's settings in an archive or a store, each known by when it was first
/// seen. Not thread-safe.
class SettingsStore {
 public:
  static SettingsStore in_archive(FileSystem& files, const Path& dir);
  /// It writes only beside a store that is there.
  static SettingsStore in_store(std::shared_ptr<ObjectStore> store);

  /// Lists them anew. Oldest first.
  std::vector<Instant> list();

  // These go by the last listing.
  /// Throws if no key opens it, or it is damaged.
  [[nodiscard]] ServerSettings read(Instant since, std::span<const AgeIdentity> identities) const;
  [[nodiscard]] bool has(Instant since, std::span<const AgeRecipient> recipients) const;
  void add(Instant since, const ServerSettings& settings, std::span<const AgeRecipient> recipients);
  /// Drops the versions that another had replaced by then.
  void drop_replaced_by(Instant time);

 private:
  struct Copy {
    std::string name;
    std::string keys;  // Stands for its recipients.
  };

  SettingsStore(std::shared_ptr<ObjectStore> store, std::string folder)
      : store_(std::move(store)), folder_(std::move(folder)) {}

  std::shared_ptr<ObjectStore> store_;
  std::string folder_;
  std::multimap<Instant, Copy> copies_;
};

/// Adds the versions that `to` lacks, other than those replaced by `horizon`. Returns how many.
std::size_t copy_settings(SettingsStore& from, std::span<const AgeIdentity> identities,
                          SettingsStore& to, std::span<const AgeRecipient> recipients,
                          Instant horizon);

/// Whether secrets would lie there for others than this host's users to read.
bool exposes_secrets(std::string_view store_url, std::span<const AgeRecipient> recipients);

}  // namespace aofkit
