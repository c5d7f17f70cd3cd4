#pragma once

#include <aofkit/aofdir/io/job_slot.h>
#include <aofkit/aofdir/location.h>
#include <aofkit/aofdir/server/scratch_options.h>
#include <aofkit/archive/store/backend/object_store.h>
#include <aofkit/archive/store/crypto/age_keys.h>
#include <aofkit/core/log.h>

namespace aofkit {

// What aofd tells its drills.

/// One archive: the only one, or a member of a cluster's.
struct DrillSubject {
  enum class Role { data, departed_shard, cluster_log };

  std::string shard;
  Location archive;
  Role role = Role::data;
  Directives server_settings;  ///< Of the user's server, for the scratch server.
  std::vector<std::string> store_urls;
  StoreAccess store_access;
  Duration store_delay{};  ///< How far a working store may be behind.
};

struct DrillSettings {
  std::optional<Duration> drill_every;
  std::optional<Duration> verify_every;
  ScratchOptions scratch;
  std::vector<AgeIdentity> identities;
};

struct DrillSite {
  Path dir;  ///< For the record and the private folder. It is that of an archive that this aofd
             ///< writes.
  std::function<std::vector<DrillSubject>()> subjects;
  /// Why it is too early for a drill; empty if it is not.
  std::function<std::string()> not_ready;
  /// Whether the user's server is rewriting, which cannot be made to wait.
  std::function<bool()> is_server_rewriting = [] { return false; };
  JobSlot* compactions = nullptr;
  Log log;
};

}  // namespace aofkit
