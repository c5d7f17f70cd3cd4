#pragma once

#include <map>

#include <aofkit/aofdir/locate/discovery.h>

namespace aofkit {

/// What a redis.conf says of a start. Without one, a server's defaults are taken.
struct KnownSettings {
  std::optional<bool> appendonly;  ///< With a redis.conf that does not say, the default: no.
  bool says_appendonly = false;
  Names names{std::string{kDefaultAofName}, std::string{kDefaultAofDirName}};
  bool says_appenddirname = false;
  bool cuts_torn_end = true;         ///< `aof-load-truncated`
  ByteCount corrupt_tail_limit = 0;  ///< `aof-load-corrupt-tail-max-size`
  bool has_relative_dir = false;
  bool limits_default_user = false;
  bool loads_modules = false;
  bool sanitizes = false;  ///< A server looks inside each packed value as it loads it.
  bool is_cluster_node = false;
  std::string nodes_conf = "nodes.conf";
  std::optional<std::string> preload_file;  ///< As written, such as "rdb:/backup/dump.rdb".
  std::optional<std::uint32_t> databases;
  std::map<std::string, std::string> new_names;  ///< Of renamed commands, all in lower case.
};

KnownSettings known_settings(FileSystem& files, const Location& location);

}  // namespace aofkit
