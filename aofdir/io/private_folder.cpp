#include <cstdlib>

#include <boost/filesystem/operations.hpp>
#include <sys/stat.h>
#include <unistd.h>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/core/guarded.h>

namespace aofkit {
namespace {

Guarded<Path>& offered_folder() {
  static Guarded<Path> folder;
  return folder;
}

}  // namespace

Path temporary_folder() {
  const char* const tmpdir = std::getenv("TMPDIR");
  Path usual = local_file_system().resolve(tmpdir != nullptr && *tmpdir != '\0' ? tmpdir : "/tmp");
  Path offered = offered_folder().get();
  if (offered.empty() || ::access(usual.c_str(), W_OK) == 0) return usual;
  // Whoever uses it reports a failure.
  ::mkdir(offered.c_str(), 0700);
  return offered;
}

void offer_temporary_folder(const Path& folder) {
  offered_folder().update([&folder](Path& offered) {
    if (offered.empty()) offered = folder;
  });
}

Ownership only_us(FileKind kind) {
  return {::geteuid(), ::getegid(), kind == FileKind::folder ? 0700U : 0600U};
}

PrivateFolder::PrivateFolder(Path path) : path_(std::move(path)) {
  remove_tree(local_file_system(), path_);
  local_file_system().create_folder(path_, only_us(FileKind::folder));
}

PrivateFolder::PrivateFolder() {
  const Path parent = temporary_folder();
  std::string pattern = (parent / "aofkit-XXXXXX").string();
  if (::mkdtemp(pattern.data()) == nullptr) {
    throw Error::from_errno(errno, "create a private folder", parent);
  }
  path_ = pattern;
}

PrivateFolder::~PrivateFolder() {
  try_quietly([this] { remove_tree(local_file_system(), path_); });
}

std::unique_ptr<File> create_nameless_file() {
  const Path path = temporary_folder() / boost::filesystem::unique_path("aofkit-%%%%%%%%%%%%");
  auto file = local_file_system().create(path, only_us(FileKind::regular));
  local_file_system().remove(path);
  return file;
}

}  // namespace aofkit
