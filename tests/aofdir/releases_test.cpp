#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/aofdir/scratch/materialize.h>
#include <aofkit/aofdir/server/releases.h>

#include "tests/support/real_server.h"
#include "tests/support/testing.h"

namespace aofkit::testing {

TEST_CASE("the RDB walker knows the version of every release") {
  for (const Release& release : known_releases()) {
    MemoryFileSystem files;
    files.put("/dump.rdb", rdb_file(rdb_string("a", "1"), release.rdb.header()));
    const auto file = files.open_to_read("/dump.rdb");
    INFO(release.version.name());
    CHECK(walk_rdb(*file, Offset{file->info().size}).verdict == RdbVerdict::verified);
  }
}

TEST_CASE("each family reads its own past, and the other's only up to their parting") {
  const auto readers = [](const char* header) {
    return readers_of(parse_rdb_header(header).value()).text();
  };
  CHECK(readers("REDIS0011") == "redis-7.2 or valkey-7.2");
  CHECK(readers("REDIS0012") == "redis-7.4");
  CHECK(readers("VALKEY080") == "valkey-9.0");
  CHECK(readers("REDIS0099") == "");
}

TEST_CASE("a development build or an unknown release is not taken for a known one") {
  const auto redis = ServerVersion::Family::redis;
  CHECK(released_version(redis, "7.0.15").value().name() == "redis-7.0");
  for (const char* text : {"255.255.255", "7.9.224", "9.0.0", "7.0", "unstable"}) {
    CHECK_FALSE(released_version(redis, text));
  }
}

TEST_CASE("a real server writes the RDB version that it is identified with") {
  for (const Path& program : server_programs()) {
    INFO(program.string());
    const PrivateFolder probe;
    const ScratchProgram identified = identify_in(probe, {program}, {});
    const PrivateFolder dir;
    const RealServer server{dir.path(), program};
    const View view = View::pin(local_file_system(), location_in(dir.path()));
    CHECK(rdb_version_of(view.base()).value().header() == identified.rdb.header());
    CHECK(identified.version.rdb().header() == identified.rdb.header());
  }
}

}  // namespace aofkit::testing
