#pragma once

#include <aofkit/aofdir/server/client.h>

namespace aofkit {

/// What one sentinel says of a primary.
struct NamedPrimary {
  Endpoint endpoint;
  std::uint64_t epoch = 0;
  Reply state;  ///< Of `SENTINEL MASTER`.
};

// In all three, `server` has `sentinels`.

Client connect_to_sentinel(const Endpoint& sentinel, const Endpoint& server);
NamedPrimary ask_for_primary(Client& sentinel, const Endpoint& server);

/// Asks all the sentinels once, and takes the newest answer. Throws if none gives one.
Endpoint find_primary(const Endpoint& server);

}  // namespace aofkit
