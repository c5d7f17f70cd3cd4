#include <aofkit/aofdir/io/files.h>

#include "tests/fuzz/targets.h"
#include "tests/support/testing.h"

namespace aofkit::testing {

TEST_CASE("the fuzzers' seeds and findings pass") {
  FileSystem& files = local_file_system();
  const std::map<std::string, void (*)(std::string_view)> targets{
      {"manifest", fuzz::manifest}, {"resp", fuzz::resp},    {"rdb", fuzz::rdb},
      {"values", fuzz::values},     {"conf", fuzz::conf},    {"replication", fuzz::replication},
      {"xml", fuzz::xml},           {"age", fuzz::age},      {"store", fuzz::store},
      {"cluster", fuzz::cluster},   {"packed", fuzz::packed}};
  for (const auto& target : targets) {
    const Path folder = Path{TESTS_DIR} / "fuzz/corpus" / target.first;
    REQUIRE_FALSE(files.list(folder).empty());
    for (const std::string& name : files.list(folder)) {
      INFO(name);
      CHECK_NOTHROW(target.second(read_small_file(files, folder / name, kMiB)));
    }
  }
}

}  // namespace aofkit::testing
