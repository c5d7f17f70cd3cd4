#pragma once

#include <aofkit/aofdir/io/file_system.h>

namespace aofkit {

/// One line of a redis.conf. The name is in lower case.
struct Directive {
  std::string name;
  std::vector<std::string> arguments;

  bool operator==(const Directive&) const = default;
};

using Directives = std::vector<Directive>;

/// Reads the text as editors save it, too. Throws an Error with the line if a quote is not closed.
Directives parse_redis_conf(std::string_view bytes);

/// With each `include` replaced by what it names. A relative `include` or `dir` starts at the `dir`
/// before it, as in a server; with none before it, at the folder of its file.
Directives read_redis_conf(FileSystem& files, const Path& path);

/// The argument of the last directive of this name, which is the one that a server obeys.
std::optional<std::string> setting(const Directives& directives, std::string_view name);

/// Reads arguments as a server's command line does: `--databases 32`, in one argument or two.
Directives parse_server_arguments(const std::vector<std::string>& arguments);

}  // namespace aofkit
