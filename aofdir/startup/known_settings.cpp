#include <algorithm>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/server/commands.h>
#include <aofkit/aofdir/server/conf_includes.h>
#include <aofkit/aofdir/server/scratch_settings.h>
#include <aofkit/aofdir/startup/known_settings.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

/// Whether the user is on plays no part in a load.
bool allows_every_write(const std::vector<std::string>& rules) {
  bool has_commands = false;
  bool has_keys = false;
  for (const std::string& written : rules) {
    const std::string rule = lower_case(written);
    const CommandFacts* const command =
        find_command(std::string_view{rule}.substr(std::min<std::size_t>(1, rule.size())));
    const bool takes_commands =
        rule == "nocommands" ||
        (rule.starts_with('-') &&
         (command != nullptr || (rule.starts_with("-@") && rule != "-@admin")));
    has_commands = rule == "+@all" || rule == "allcommands" ||
                   (has_commands && !takes_commands && rule != "reset");
    has_keys = rule == "~*" || rule == "%rw~*" || rule == "allkeys" ||
               (has_keys && rule != "resetkeys" && rule != "reset");
  }
  return has_commands && has_keys;
}

}  // namespace

KnownSettings known_settings(FileSystem& files, const Location& location) {
  if (!location.redis_conf) return {};
  WholeConf conf = read_with_includes(files, *location.redis_conf);
  Directives& lines = conf.directives;
  const auto appendonly = switch_in(lines, "appendonly");
  KnownSettings known{
      .appendonly = appendonly.value_or(false),
      .says_appendonly = appendonly.has_value(),
      .has_relative_dir = !conf.is_dir_certain,
      .databases = parse_number<std::uint32_t>(setting(lines, "databases").value_or("16"))};
  known.names = {setting(lines, "appendfilename").value_or(known.names.appendfilename),
                 setting(lines, "appenddirname").value_or(known.names.appenddirname)};
  known.says_appenddirname = setting(lines, "appenddirname").has_value();
  known.cuts_torn_end = switch_in(lines, "aof-load-truncated").value_or(true);
  try_quietly([&] {
    known.corrupt_tail_limit =
        parse_size(setting(lines, "aof-load-corrupt-tail-max-size").value_or("0"));
  });
  known.sanitizes = switch_in(lines, "sanitize-dump-payload").value_or(false);
  known.is_cluster_node = switch_in(lines, "cluster-enabled").value_or(false);
  known.nodes_conf = setting(lines, "cluster-config-file").value_or(known.nodes_conf);
  if (known.is_cluster_node) {
    known.databases =
        parse_number<std::uint32_t>(setting(lines, "cluster-databases").value_or("1"));
  }
  if (auto file = setting(lines, "preload-file"); file && !file->empty()) known.preload_file = file;
  try_quietly([&] {
    const auto acl_file = setting(lines, "aclfile").value_or("");
    if (acl_file.empty()) return;
    const Directives users = parse_redis_conf(read_small_file(
        files, Path{acl_file}.is_absolute() ? Path{acl_file} : location.dir / acl_file, 4 * kMiB));
    lines.insert(lines.end(), users.begin(), users.end());
  });
  for (const Directive& line : lines) {
    const std::vector<std::string>& words = line.arguments;
    if (line.name == "loadmodule") known.loads_modules = true;
    if (line.name == "rename-command" && words.size() == 2) {
      known.new_names[lower_case(words[0])] = lower_case(words[1]);
    }
    if (line.name == "user" && !words.empty() && words[0] == "default") {
      known.limits_default_user = !allows_every_write(words);
    }
  }
  return known;
}

}  // namespace aofkit
