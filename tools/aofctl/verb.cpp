#include "tools/aofctl/verb.h"

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/discovery.h>
#include <aofkit/archive/cluster/topology/members.h>
#include <aofkit/archive/store/layout/object_names.h>

namespace aofkit::cli {

namespace {

void require_no_folder_of_instances(const Invocation& run, const Path& path,
                                    const Location& location) {
  FileSystem& files = run.files;
  if (files.info(location.aof_dir) || files.info(location.legacy_file()) ||
      files.info(location.rdb_file) || !is_folder(files, path)) {
    return;
  }
  const std::vector<Path> dirs = server_dirs_in(files, path);
  if (dirs.empty()) return;
  throw Error(
      ErrorKind::usage,
      fmt::format("holds no data of its own, but {} with a server's, such as {}",
                  counted(dirs.size(), "folder"), dirs.front()),
      {.file = path,
       .advice = fmt::format("name one; inspect, check and upgrade take them all, as {}*/",
                             shell_word(Path{path}.remove_trailing_separator().string()) + '/')});
}

}  // namespace

Location Invocation::location() const {
  if (in_store != nullptr) return *in_store;
  const Path path = arguments.operands().empty() ? "." : arguments.operands().front();
  if (is_folder(files, path) && is_folder(files, path / std::string{kStoreRoot})) {
    arguments.reject(fmt::format("{} is a store; name it as {}", path,
                                 shell_word("file://" + files.resolve(path).string())));
  }
  if (const auto logs = cluster_logs_in(files, path); !logs.empty()) {
    if (is_folder(files, path / logs.front() / std::string{kStoreRoot})) {
      arguments.reject(fmt::format("{} is a store; name it as {}", path,
                                   shell_word("file://" + files.resolve(path).string())));
    }
    refuse_cluster(path);
  }
  for (const std::string first : {"shard-1", "shard-01", "shard-001", "shard-0001"}) {
    if (!is_folder(files, path) || !is_folder(files, path / first) ||
        !files.info(path / first / "nodes.conf")) {
      continue;
    }
    arguments.reject(
        fmt::format("{} holds a dir for each node of a cluster; name one of them, such as {}", path,
                    path / first));
  }
  Location location = locate(files, path, names_from(arguments));
  require_no_folder_of_instances(*this, path, location);
  return location;
}

OptionSpecs for_reading(OptionSpecs own) {
  return joined({std::move(own),
                 name_options(),
                 {{"json", "", "Print JSON, errors included, and nothing else on stdout"},
                  {"help", "", "Show this help"}}});
}

OptionSpecs for_writing(OptionSpecs own) {
  own.push_back({"dry-run", "", "Print the plan, and change nothing"});
  return for_reading(std::move(own));
}

void refuse_cluster(const Path& place) {
  throw Error(ErrorKind::usage,
              "is the archive of a cluster, and this verb works on the files of one server",
              {.file = place,
               .advice = "name one of its shard- folders, or make one server's dir of it with "
                         "aofctl restore --merge"});
}

}  // namespace aofkit::cli
