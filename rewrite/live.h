#pragma once

// A directory that a running server owns is rewritten by asking that server.

#include <aofkit/aofdir/server/client.h>
#include <aofkit/aofdir/view.h>
#include <aofkit/core/plan.h>

namespace aofkit {

/// Throws a `refused` Error unless this server is the one that writes the directory. The server may
/// know it under another path, as from another container; then the sizes of the files decide.
void require_owner(Client& client, FileSystem& files, const Location& location);

/// Sends `BGREWRITEAOF`. Returns why the server refused, or nothing if a rewrite is now under way.
std::optional<std::string> ask_for_rewrite(Client& client);

/// Sends `BGREWRITEAOF`, after any rewrite under way has ended, and waits for the outcome.
Plan rewrite_live(const Endpoint& server, FileSystem& files, const Location& location, bool dry_run,
                  const Progress& progress);

}  // namespace aofkit
