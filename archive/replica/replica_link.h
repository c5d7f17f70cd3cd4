#pragma once

#include <stop_token>

#include <aofkit/aofdir/server/connection.h>
#include <aofkit/archive/replica/replica_session.h>

namespace aofkit {

/// Moves bytes between a primary and a session, with the acknowledgements that the primary expects,
/// until it is asked to stop. `on_streaming` is called again and again once commands can
/// arrive. It throws if the primary is silent for `timeout`. With `rests`, an idle
/// link is tended only twice a second.
void pump(Connection& link, ReplicaSession& session, Duration timeout, bool rests,
          const std::stop_token& stop, const std::function<void()>& on_streaming);

/// Keeps the link alive during long work on a snapshot, and throws `Stopped` when asked to stop.
Progress keep_alive(Connection& link, const std::stop_token& stop);

}  // namespace aofkit
