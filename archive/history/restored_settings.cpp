#include <algorithm>

#include <aofkit/aofdir/io/staged_file.h>
#include <aofkit/archive/history/restored_settings.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr const char* kUsersFile = "users.acl";

std::string conf_for(const ServerSettings& settings, const SettingsRestore& wanted, Instant since) {
  const Location& place = wanted.place;
  std::string conf = fmt::format(
      "# The server's settings since {}. Those that belong to its old place or to a module are "
      "comments.\n{}\n# For this copy.\ndir {}\nappendonly yes\nappendfilename {}\n",
      format_time(second_of(since)), settings.conf, config_word(place.dir.string()),
      config_word(place.name));
  // Without it, such a server would listen nowhere.
  if (const std::size_t line = conf.find("\n# unixsocket ");
      line != std::string::npos && contains(conf, "\nport 0\n")) {
    conf.erase(line + 1, 2);
  }
  // Redis 6 does not know this name.
  if (contains(settings.conf, "# appenddirname ")) {
    conf += fmt::format("appenddirname {}\n", config_word(place.aof_dir.filename().string()));
  }
  if (!settings.users.empty()) {
    conf += fmt::format("aclfile {}\n", config_word((place.dir / kUsersFile).string()));
  }
  if (contains(settings.conf, "# cluster-enabled yes\n")) {
    conf += "cluster-enabled yes\n";
  }
  return conf;
}

}  // namespace

void restore_settings(const HistoryReader& source, const SettingsRestore& wanted, Plan& plan) {
  FileSystem& files = source.local_files();
  const Path& dir = wanted.place.dir;
  const auto write = [&](const std::string& name, const std::string& text) {
    if (text.empty() || files.info(dir / name)) return;
    if (!wanted.dry_run) {
      const Ownership owner = nearest_ownership(files, dir);
      StagedFile file{files, dir / ".aofkit-settings.new", {owner.user, owner.group, 0600}};
      file.append(text);
      file.publish(dir / name, IfExists::fail);
    }
    plan.steps.push_back(fmt::format("write the server's {} of that time to {}",
                                     name == kUsersFile ? "users" : "settings", dir / name));
  };
  const auto failure = failure_of([&] {
    SettingsStore kept = source.settings_of_member(wanted.member);
    const std::vector<Instant> versions = kept.list();
    if (versions.empty()) return;
    const auto later = std::ranges::find_if(versions, [&wanted](Instant since) {
      return wanted.second && second_of(since) > *wanted.second;
    });
    const Instant since = later == versions.begin() ? *later : *std::prev(later);
    if (later == versions.begin()) {
      plan.warnings.push_back(about_member(
          wanted.member, fmt::format("no settings of that time are kept; these are from {}",
                                     format_time(second_of(since)))));
    }
    const ServerSettings settings = kept.read(since, source.identities());
    write(kUsersFile, settings.users);
    if (!settings.conf.empty()) write("redis.conf", conf_for(settings, wanted, since));
  });
  if (failure) {
    plan.warnings.push_back(
        fmt::format("the server's settings and users are not restored: {}", failure->what()));
  }
}

}  // namespace aofkit
