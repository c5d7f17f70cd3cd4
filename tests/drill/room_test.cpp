#include <fstream>

#include <boost/filesystem/operations.hpp>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/archive/drill/drill_room.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

void put_kernel_file(const Path& path, std::string_view text) {
  boost::filesystem::create_directories(path.parent_path());
  std::ofstream{path.string()} << text;
}

ByteCount available_in(const Path& root) { return memory_room(root).value().available; }

}  // namespace

TEST_CASE(
    "the memory that is available is that of the tightest control group, less its page cache") {
  const PrivateFolder folder;
  const Path& root = folder.path();
  CHECK_FALSE(memory_room(root));
  put_kernel_file(root / "proc/meminfo",
                  "MemTotal:  8000 kB\nMemFree: 1 kB\nMemAvailable:    4000 kB\n");
  put_kernel_file(root / "proc/self/cgroup", "0::/outer/inner\n");
  put_kernel_file(root / "sys/fs/cgroup/outer/inner/memory.max", "max\n");
  CHECK(available_in(root) == 4000 * kKiB);

  put_kernel_file(root / "sys/fs/cgroup/outer/memory.max", "1000\n");
  put_kernel_file(root / "sys/fs/cgroup/outer/memory.current", "900\n");
  put_kernel_file(root / "sys/fs/cgroup/outer/memory.stat",
                  "anon 600\ninactive_file 200\nactive_file 100\n");
  CHECK(available_in(root) == 400);
  CHECK(memory_room(root).value().total == 1000);

  put_kernel_file(root / "proc/self/cgroup", "5:cpu:/x\n4:memory:/docker/unseen\n");
  put_kernel_file(root / "sys/fs/cgroup/memory/memory.limit_in_bytes", "500\n");
  put_kernel_file(root / "sys/fs/cgroup/memory/memory.usage_in_bytes", "700\n");
  CHECK(available_in(root) == 0);
}

TEST_CASE("a drill leaves a tenth of the memory, and gives up below a twentieth") {
  CHECK(MemoryRoom{500, 1000}.spare() == 400);
  CHECK(MemoryRoom{100, 1000}.spare() == 50);
  CHECK_FALSE(is_memory_running_out(MemoryRoom{50, 1000}));
  CHECK(is_memory_running_out(MemoryRoom{49, 1000}));
}

}  // namespace aofkit::testing
