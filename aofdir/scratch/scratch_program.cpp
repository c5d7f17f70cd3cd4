#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/aofdir/scratch/scratch_program.h>
#include <aofkit/aofdir/scratch/scratch_server.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

using Family = ServerVersion::Family;

Family family_in(const ServerInfo& info) {
  return info.text("valkey_version").empty() ? Family::redis : Family::valkey;
}

/// "Redis server v=7.0.15 sha=...". Valkey 7.2 calls itself just "Server".
std::optional<ServerVersion> released_version_said(std::string_view said) {
  for (const std::string_view word : split(said, ' ')) {
    if (!word.starts_with("v=")) continue;
    if (said.starts_with("Redis")) return released_version(Family::redis, word.substr(2));
    if (said.starts_with("Valkey") || said.starts_with("Server")) {
      return released_version(Family::valkey, word.substr(2));
    }
  }
  return std::nullopt;
}

[[noreturn]] void reject_program(const Path& path, std::string_view said) {
  throw Error(ErrorKind::failed,
              fmt::format("is not Redis 7 or later, or Valkey: to --version it says {}",
                          config_word(trimmed(said))),
              {.file = path, .advice = "name another with --redis-server"});
}

}  // namespace

std::string ScratchProgram::name() const {
  return is_released ? version.name() : "a build like " + version.name();
}

Path find_scratch_program(const ScratchOptions& options) {
  Path found = find_program(options.program.empty() ? "redis-server" : options.program);
  if (found.empty() && options.program.empty()) found = find_program("valkey-server");
  if (!found.empty()) return found;
  throw Error(
      ErrorKind::failed,
      options.program.empty()
          ? "this needs a scratch server, and neither redis-server nor valkey-server is on PATH"
          : "there is no such program to run as a scratch server",
      {.file = options.program, .advice = "install one, or name it with --redis-server"});
}

ScratchProgram identify_scratch_program(const ScratchOptions& options, const Path& spare,
                                        const Progress& progress) {
  const Path path = find_scratch_program(options);
  const std::string said = output_of(path, {"--version"}, "/", 200, progress).text;
  if (const auto version = released_version_said(said)) {
    if (!has(*version, Feature::multi_part)) reject_program(path, said);
    return {path, *version, version->rdb()};
  }

  // At its first start a server writes an empty base.
  const PrivateFolder folder{spare};
  ScratchServer server{path, folder.path(), {}, progress};
  const auto rdb =
      rdb_version_of(View::pin(local_file_system(), scratch_location(folder.path())).base());
  if (!rdb) reject_program(path, said);
  return {path, oldest_writer_of(*rdb, family_in(server.client().info("server"))), *rdb, false};
}

std::optional<ServerVersion> released_version_in(const ServerInfo& info) {
  const Family family = family_in(info);
  return released_version(family,
                          info.text(family == Family::redis ? "redis_version" : "valkey_version"));
}

}  // namespace aofkit
