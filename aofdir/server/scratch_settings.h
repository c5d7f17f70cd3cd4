#pragma once

// Which of a server's settings shape what it loads and saves, and so go to a scratch server too.

#include <aofkit/aofdir/server/client.h>
#include <aofkit/aofdir/server/redis_conf.h>
#include <aofkit/aofdir/server/server_version.h>

namespace aofkit {

/// Those among the lines of a redis.conf.
Directives shaping_settings(const Directives& conf);

/// Those of a running server, as far as it lets this user ask. Its modules cannot be had this way.
Directives shaping_settings(Client& server);

/// Without the shaping settings that `server` is too old to know, and would refuse to start on.
Directives known_to(const ServerVersion& server, Directives settings);

/// With each relative `loadmodule` made absolute, for a server that works in `folder`.
Directives with_modules_found_from(FileSystem& files, const Path& folder, Directives settings);

/// Whether the last directive of this name says yes. Nothing if there is none.
std::optional<bool> switch_in(const Directives& settings, std::string_view name);

}  // namespace aofkit
