#include <cstdlib>

#include <unistd.h>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/scratch/private_folder.h>

namespace aofkit {

Ownership only_us(FileKind kind) {
  return {::geteuid(), ::getegid(), kind == FileKind::folder ? 0700U : 0600U};
}

PrivateFolder::PrivateFolder(Path path) : path_(std::move(path)) {
  remove_tree(local_file_system(), path_);
  local_file_system().create_folder(path_, only_us(FileKind::folder));
}

PrivateFolder::PrivateFolder() {
  const char* const tmpdir = std::getenv("TMPDIR");
  const Path parent =
      local_file_system().resolve(tmpdir != nullptr && *tmpdir != '\0' ? tmpdir : "/tmp");
  std::string pattern = (parent / "aofkit-XXXXXX").string();
  if (::mkdtemp(pattern.data()) == nullptr) {
    throw Error::from_errno(errno, "create a private folder", parent);
  }
  path_ = pattern;
}

PrivateFolder::~PrivateFolder() {
  try_quietly([this] { remove_tree(local_file_system(), path_); });
}

}  // namespace aofkit
