#pragma once

// What aofd asks and tells a primary before `PSYNC`.

#include <aofkit/aofdir/scratch/scratch_program.h>
#include <aofkit/archive/replica/full_sync_gate.h>
#include <aofkit/archive/replica/replication_position.h>

namespace aofkit {

/// Nothing for a user who may only replicate.
std::optional<ServerInfo> ask_about(Client& primary);

/// As an RDB names its writer, such as "valkey-9.1.0".
std::string version_text(const ServerInfo& primary);

/// Whether the primary's backlog still reaches back to `position`.
SyncOutlook outlook_for(const std::optional<ServerInfo>& primary,
                        const std::optional<ReplicationPosition>& position);

/// Says what aofd can take. It announces no real port, so that Sentinel finds no server to promote.
void introduce(Client& primary, const std::optional<ServerInfo>& info);

/// Whether this text of an Error says that the server lets this user be no replica at all.
bool refuses_replication(std::string_view failure);

/// Throws a `refused` Error if the scratch server cannot read the primary's snapshots or, unless
/// that is allowed, writes ones that the primary could not.
void require_suitable(const ScratchProgram& scratch, RdbVersion primary, bool allow_newer_rdb);

}  // namespace aofkit
