#include <random>

#include <aofkit/aofdir/io/unique_staging.h>
#include <aofkit/core/format.h>

namespace aofkit {

StagedFile stage_beside(FileSystem& files, const Path& target, Ownership ownership) {
  constexpr std::size_t kLongestStem = 200;  // A name has 255 bytes at most.
  const Path folder = target.parent_path();
  const std::string stem =
      fmt::format(".{}.aofkit-partial", target.filename().string().substr(0, kLongestStem));
  std::vector<std::string> names;
  try_quietly(
      [&] { names = files.list(folder); });  // A folder may let us write in it, and not list.
  for (const std::string& name : names) {
    if (name.starts_with(stem) && files.is_open(folder / name, Access::write) == Answer::no) {
      files.remove(folder / name);
    }
  }
  std::random_device chance;
  return {files, folder / fmt::format("{}-{:08x}{:08x}", stem, chance(), chance()), ownership};
}

}  // namespace aofkit
