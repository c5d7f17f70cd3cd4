#include <algorithm>

#include <unistd.h>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/discovery.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/startup/obstacles.h>

namespace aofkit {
namespace {

using Kind = Surprise::Kind;

struct Needed {
  Path path;
  FileInfo info;
  bool is_written = false;  ///< At a start. What is only read then may be replaced later.
};

std::string word_of(const Path& path) { return shell_word(path.string()); }

/// The server's `dir` comes first, and any AOF directory second.
std::vector<Needed> needed_by_a_server(FileSystem& files, const View& view,
                                       const Startup& startup) {
  const Location& location = view.location;
  const bool has_aof = startup.settings.appendonly.value_or(view.layout != Layout::rdb_only);
  std::vector<Needed> needed;
  const auto need = [&needed](const Path& path, const std::optional<FileInfo>& info,
                              bool is_written) {
    if (info) needed.push_back({path, *info, is_written});
  };
  const auto aof_dir = files.info(location.aof_dir);
  need(location.dir, files.info(location.dir), has_aof && view.layout != Layout::multi_part);
  need(location.aof_dir, aof_dir, has_aof && view.manifest.incrs.empty());
  need(location.manifest, view.manifest_info, false);
  for (const Part& part : view.parts) {
    need(part.path, part.info,
         has_aof && part.type == PartType::incr && &part == &view.parts.back());
  }
  if (startup.loads_dump()) need(startup.loads.front().path, startup.loads.front().info, false);
  return needed;
}

bool allows(const Ownership& user, const FileInfo& info, std::uint32_t bits) {
  const std::uint32_t needed = info.kind == FileKind::folder ? bits | 1U : bits;
  const unsigned others_shift = user.group == info.ownership.group ? 3 : 0;
  return user.user == 0 ||
         ((info.ownership.mode >> (user.user == info.ownership.user ? 6 : others_shift)) &
          needed) == needed;
}

void add_owners(const std::vector<Needed>& needed, std::vector<Surprise>& found) {
  // A server seldom runs as root, so an owner that is not root is the better guess at its user.
  const bool has_aof_dir = needed.size() > 1 && needed[1].info.kind == FileKind::folder;
  const Ownership owner =
      needed[needed[0].info.ownership.user == 0 && has_aof_dir ? 1 : 0].info.ownership;
  for (const Needed& entry : needed) {
    if (allows(owner, entry.info, 06U)) continue;
    found.push_back({Kind::permissions, entry.path,
                     fmt::format("user {}, whom the directory's owners show to be the server's, "
                                 "cannot write it: it belongs to user {} with mode {:03o}",
                                 owner.user, entry.info.ownership.user, entry.info.ownership.mode),
                     fmt::format("chown {0}:{1} {2} && chmod u+rwX {2}", owner.user, owner.group,
                                 word_of(entry.path)),
                     entry.is_written || !allows(owner, entry.info, 04U)});
  }
}

void add_access(FileSystem& files, const std::vector<Needed>& needed,
                std::vector<Surprise>& found) {
  const bool must_write = std::ranges::any_of(needed, &Needed::is_written);
  for (const Needed& entry : needed) {
    if (!entry.is_written && entry.info.kind != FileKind::folder) continue;
    const Placement placement = files.placement(entry.path);
    if (placement.is_read_only) {
      return found.push_back(
          {Kind::permissions, entry.path,
           fmt::format(
               "it is on a read-only mount, so a server that has it mounted the same way cannot {}",
               must_write ? "start" : "save"),
           fmt::format("mount -o remount,bind,rw \"$(findmnt -no TARGET -T {} | tail -1)\"",
                       word_of(entry.path)),
           must_write});
    }
    if (!placement.may_write) {
      return found.push_back(
          {Kind::permissions, entry.path,
           fmt::format("user {}, who is running this, cannot write it, so a server that runs as "
                       "this user cannot {}",
                       ::geteuid(), must_write ? "start" : "save"),
           fmt::format("chown -R {}:{} {} (as root, if the server runs as this user)", ::geteuid(),
                       ::getegid(), word_of(needed.front().path))});
    }
  }
}

void add_mount_points(FileSystem& files, const View& view, std::vector<Surprise>& found) {
  const Location& location = view.location;
  const auto add = [&](const Path& path, std::string_view harm, bool stops_start) {
    if (!files.info(path) || !files.placement(path).is_mount_point) return;
    found.push_back({Kind::permissions, path,
                     fmt::format("it is a mount point of its own, so {}", harm),
                     fmt::format("mount the folder that holds it as {}, and not this alone",
                                 word_of(path.parent_path())),
                     stops_start});
  };
  if (view.layout == Layout::legacy || view.layout == Layout::upgrade_interrupted) {
    add(location.legacy_file(),
        "a server cannot move it into an AOF directory, as Redis 7 must to start", true);
  }
  add(location.rdb_file, "a server's saves fail, after which it refuses writes", false);
  add(location.manifest, "a server's rewrites fail", false);
  add(location.aof_dir, "a server's own rewrites will fail", false);
}

}  // namespace

std::vector<Surprise> obstacles_around(FileSystem& files, const View& view,
                                       const Startup& startup) {
  const Location& location = view.location;
  std::vector<Surprise> found;
  if (!files.info(location.dir)) return found;
  const std::vector<Needed> needed = needed_by_a_server(files, view, startup);
  add_owners(needed, found);
  // Those would say the same again.
  if (found.empty()) add_access(files, needed, found);
  add_mount_points(files, view, found);
  if (startup.settings.has_relative_dir) {
    found.push_back(
        {Kind::settings, *location.redis_conf,
         fmt::format("its 'dir' is relative or missing, so a server's files are wherever it is "
                     "started; aofkit looked in {}, which may be the wrong folder",
                     location.dir),
         command_to_set(location, {"dir " + config_word(location.dir.string())}) +
             " (or with the server's true dir)"});
  }
  const std::string folder = own_names_of(location).appenddirname;
  if (!location.redis_conf && view.layout == Layout::multi_part && is_named_as_a_copy(folder)) {
    found.push_back(
        {Kind::settings, location.aof_dir,
         "this looks like a copy, which a server loads only if its 'appenddirname' names it",
         fmt::format("mv -T {} {}", word_of(location.aof_dir),
                     word_of(location_in(location.dir).aof_dir))});
  }
  return found;
}

}  // namespace aofkit
