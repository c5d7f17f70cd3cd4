#include <algorithm>
#include <array>

#include <aofkit/aofdir/server/releases.h>
#include <aofkit/aofdir/server/scratch_settings.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

struct ShapingSetting {
  std::string_view name;
  Since since = from_redis(1);
  /// An archive has no use for the primary's choice.
  bool is_for_own_files = false;
};

// Left out on purpose: users and ACL files, under which Redis 7.0 can drop whole transactions, and
// the settings that let a server cut a damaged file.
constexpr auto kShapingSettings = std::to_array<ShapingSetting>({
    {"databases"},
    {"cluster-enabled"},
    {"cluster-databases", from_valkey(9)},
    {"aof-use-rdb-preamble", from_redis(1), true},
    {"aof-timestamp-enabled", from_redis(1), true},
    {"rdbchecksum", from_redis(1), true},
    {"rdbcompression"},
    {"rdb-version-check", from_valkey(8, 1)},
    {"sanitize-dump-payload"},
    {"proto-max-bulk-len"},
    {"locale-collate", from_redis(7, 2)},  // The order of SORT ... ALPHA STORE.
    {"lua-enable-deprecated-api", {{8, 4}, {9, 0}}},
    {"lua-enable-insecure-api", from_valkey(9)},
    {"maxmemory-policy"},  // Whether keys' idle times or frequencies are saved.
    {"lfu-decay-time"},
    {"lfu-log-factor"},
    {"hash-max-listpack-entries"},
    {"hash-max-listpack-value"},
    {"hash-max-ziplist-entries"},
    {"hash-max-ziplist-value"},
    {"list-compress-depth"},
    {"list-max-listpack-size"},
    {"list-max-ziplist-size"},
    {"set-max-intset-entries"},
    {"set-max-listpack-entries", from_redis(7, 2)},
    {"set-max-listpack-value", from_redis(7, 2)},
    {"zset-max-listpack-entries"},
    {"zset-max-listpack-value"},
    {"zset-max-ziplist-entries"},
    {"zset-max-ziplist-value"},
    {"hll-sparse-max-bytes"},
    {"stream-node-max-bytes"},
    {"stream-node-max-entries"},
    {"stream-idmp-duration", from_redis(8, 6)},
    {"stream-idmp-maxsize", from_redis(8, 6)},
    {"array-slice-size", from_redis(8, 8)},
    {"array-sparse-kmax", from_redis(8, 8)},
    {"array-sparse-kmin", from_redis(8, 8)},
});

const ShapingSetting* shaping_setting(std::string_view name) {
  const auto* const row = std::ranges::find(kShapingSettings, name, &ShapingSetting::name);
  return row == kShapingSettings.end() ? nullptr : row;
}

/// Only the modules that Redis 8 ships name theirs without a dot.
bool is_module_setting(std::string_view name) {
  return contains(name, ".") ||
         std::ranges::any_of(std::array{"search-", "ts-", "bf-", "cf-", "json-", "vset-"},
                             [name](const char* prefix) { return name.starts_with(prefix); });
}

/// No AOF holds the commands that a scratch server is driven by, so those keep their names.
bool renames_a_logged_command(const Directive& directive) {
  if (directive.name != "rename-command" || directive.arguments.empty()) return false;
  return std::ranges::none_of(
      std::array{"info", "bgrewriteaof", "save", "command", "debug"},
      [&](const char* ours) { return equals_ignoring_case(directive.arguments.front(), ours); });
}

}  // namespace

Directives shaping_settings(const Directives& conf) {
  const bool has_modules = std::ranges::count(conf, "loadmodule", &Directive::name) > 0;
  Directives settings = conf;
  std::erase_if(settings, [has_modules](const Directive& directive) {
    return shaping_setting(directive.name) == nullptr && !renames_a_logged_command(directive) &&
           directive.name != "loadmodule" && !(has_modules && is_module_setting(directive.name));
  });
  return settings;
}

Directives shaping_settings(Client& server) {
  Directives settings;
  for (const ShapingSetting& row : kShapingSettings) {
    if (row.is_for_own_files) continue;
    const Reply reply = server.call({"CONFIG", "GET", row.name});
    if (reply.is_error) break;
    if (reply.items.size() == 2) settings.push_back({std::string{row.name}, {reply.items[1].text}});
  }
  return settings;
}

Directives known_to(const ServerVersion& server, Directives settings) {
  std::erase_if(settings, [&server](const Directive& directive) {
    const ShapingSetting* const row = shaping_setting(directive.name);
    return row != nullptr && !row->since.includes(server);
  });
  return settings;
}

Directives with_modules_found_from(FileSystem& files, const Path& folder, Directives settings) {
  for (Directive& directive : settings) {
    if (directive.name != "loadmodule" || directive.arguments.empty()) continue;
    const Path named = directive.arguments.front();
    // A bare name that is not there is left to the system's search for libraries.
    if (named.is_relative() && (named.has_parent_path() || files.info(folder / named))) {
      directive.arguments.front() = (folder / named).string();
    }
  }
  return settings;
}

std::optional<bool> switch_in(const Directives& settings, std::string_view name) {
  const auto word = setting(settings, name);
  return word ? std::optional{equals_ignoring_case(*word, "yes")} : std::nullopt;
}

}  // namespace aofkit
