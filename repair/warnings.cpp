#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/locate/temp_files.h>
#include <aofkit/aofdir/startup/ignored_files.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/repair/warnings.h>

namespace aofkit {
namespace {

Finding warning(FindingKind kind, const Path& path, std::string message, std::string advice) {
  return {.kind = kind,
          .severity = Severity::warning,
          .file = path.filename().string(),
          .message = std::move(message),
          .advice = std::move(advice)};
}

bool can_write(const Ownership& user, const FileInfo& info) {
  const std::uint32_t needed = info.kind == FileKind::folder ? 07U : 06U;
  const bool as_owner = user.user == info.ownership.user;
  const unsigned others_shift = user.group == info.ownership.group ? 3 : 0;
  return user.user == 0 ||
         ((info.ownership.mode >> (as_owner ? 6 : others_shift)) & needed) == needed;
}

void add_permission_warnings(FileSystem& files, const View& view, std::vector<Finding>& findings) {
  const Location& location = view.location;
  const auto dir = files.info(location.dir);
  const auto aof_dir = files.info(location.aof_dir);
  if (!dir || location.only_file) return;
  // A server seldom runs as root, so an owner that is not root is the better guess at its user.
  const Ownership owner = dir->ownership.user == 0 && aof_dir ? aof_dir->ownership : dir->ownership;
  const auto warn_unless_writable = [&](const Path& path, const std::optional<FileInfo>& info) {
    if (!info || can_write(owner, *info)) return;
    const std::string word = shell_word(path.string());
    findings.push_back(warning(
        FindingKind::permissions, path,
        fmt::format("user {}, whom the directory's owners show to be the server's, cannot write "
                    "it: it belongs to user {} with mode {:03o}",
                    owner.user, info->ownership.user, info->ownership.mode),
        fmt::format("chown {}:{} {} && chmod u+rwX {}", owner.user, owner.group, word, word)));
  };
  warn_unless_writable(location.dir, dir);
  warn_unless_writable(location.aof_dir, aof_dir);
  warn_unless_writable(location.manifest, view.manifest_info);
  for (const Part& part : view.parts) warn_unless_writable(part.path, part.info);
}

}  // namespace

std::vector<Finding> warnings_about(FileSystem& files, const View& view) {
  std::vector<Finding> findings;
  for (const IgnoredFile& ignored : ignored_files(files, view)) {
    findings.push_back(
        warning(FindingKind::ignored_data, ignored.path, ignored.explanation, ignored.advice));
  }
  for (const TempFile& temp :
       view.location.only_file ? std::vector<TempFile>{} : unused_temp_files(files, view)) {
    findings.push_back(
        warning(FindingKind::stale_temp, temp.path,
                fmt::format("no process has this temp file open, and it takes {}",
                            format_size(temp.info.size)),
                fmt::format("{} (once it is ten minutes old)", Remedy{Cure::gc, view.location})));
  }
  add_permission_warnings(files, view, findings);
  return findings;
}

}  // namespace aofkit
