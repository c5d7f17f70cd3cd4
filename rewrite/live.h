#pragma once

// A directory that a running server owns is rewritten by asking that server.

#include <aofkit/aofdir/server/client.h>
#include <aofkit/aofdir/view.h>
#include <aofkit/core/log.h>
#include <aofkit/core/plan.h>

namespace aofkit {

/// Throws a `refused` Error unless this server is the one that writes the directory. The server may
/// know it under another path, as from another container; then the sizes of the files decide.
void require_owner(Client& client, FileSystem& files, const Location& location);

/// Whether AOF has been switched on, and the rewrite that makes its first base has not finished.
/// Until it has, the server writes to a file that no manifest lists.
bool awaits_first_rewrite(const ServerInfo& persistence, FileSystem& files, const View& view);

inline constexpr std::string_view kFirstRewriteFails =
    "the server's first rewrite keeps failing, so that no write reaches a listed file";
inline constexpr std::string_view kServerIsSaving = "the server is saving";

/// What a rewrite that the server has accepted is waiting behind; or empty.
std::string what_holds_up_rewrite(const ServerInfo& persistence);
std::string describe_wait(std::string_view obstacle, const ServerInfo& persistence);

/// Tells one base from the next, also for a single file, which keeps its name.
using BaseIdentity = std::pair<std::string, FileId>;
BaseIdentity base_identity(const View& view);

/// Sends `BGREWRITEAOF`. Returns why the server refused, or nothing if a rewrite is now under way.
std::optional<std::string> ask_for_rewrite(Client& client);

/// Sends `BGREWRITEAOF`, after any rewrite under way has ended, and waits for the outcome. `log` is
/// told what it is waiting for, if that is more than the rewrite itself.
Plan rewrite_live(const Endpoint& server, FileSystem& files, const Location& location, bool dry_run,
                  const Progress& progress, const Log& log);

}  // namespace aofkit
