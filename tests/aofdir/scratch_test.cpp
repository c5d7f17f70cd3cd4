#include <csignal>

#include <aofkit/aofdir/scratch/materialize.h>
#include <aofkit/aofdir/scratch/scratch_copy.h>
#include <aofkit/aofdir/server/scratch_settings.h>
#include <aofkit/core/text.h>

#include "tests/support/real_server.h"
#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

LoadNeeds needs_of_fixture(const char* name) {
  const View view = View::pin(local_file_system(), location_in(Path{TESTS_DIR} / "data" / name));
  return needs_of(require_sound_ranges(view.parts, view.location, TornEnd::refuse), {});
}

ScratchLog log_of(std::string_view lines, const PrivateFolder& folder) {
  const Path log = folder.path() / "log";
  local_file_system().create(log, only_us(FileKind::regular))->write_at(Offset{0}, lines);
  return ScratchLog{log};
}

Error cause_in_log(std::string_view lines, std::optional<ProcessEnding> ending, ScratchWork work) {
  const PrivateFolder folder;
  return error_of([&] { log_of(lines, folder).throw_cause(work, ending); }).value();
}

struct LogCase {
  const char* lines;
  ProcessEnding ending;
  const char* cause;
  ScratchWork work = ScratchWork::loading;
};

}  // namespace

TEST_CASE("a cluster node's files are known by their commands") {
  CHECK(needs_of_fixture("clusters/redis-8.8").cluster_mode);
  CHECK(needs_of_fixture("clusters/valkey-9.1").cluster_mode);
  CHECK_FALSE(needs_of_fixture("samples/valkey-9.1").cluster_mode);
}

TEST_CASE("a scratch server's failure is given its true cause") {
  for (const LogCase& row : std::vector<LogCase>{
           {"1:S 01 Jan # Module /m.so failed to load: no such file\n",
            {1},
            "cannot load a module"},
           {"1:S 01 Jan # Can't handle RDB format version 14\n", {1}, "too new"},
           {"2:C 01 Jan # Write error: No space left on device\n",
            {},
            "disk is full",
            ScratchWork::saving},
           {"1:S 01 Jan # Out Of Memory allocating 9 bytes!\n", {0, SIGABRT}, "ran out of memory"},
           {"", {0, SIGSEGV}, "crashed with SIGSEGV"},
           {"", {0, SIGKILL}, "killed with SIGKILL"},
           {"1:S 01 Jan # something new\n", {7}, "exit code 7: something new"}}) {
    INFO(std::string{row.cause});
    CHECK(contains(cause_in_log(row.lines, row.ending, row.work).cause(), row.cause));
  }
}

TEST_CASE("an unknown command is known in each server's wording") {
  for (const char* line : {"1:S 01 Jan # Unknown command 'NEW' reading the append only file a\n",
                           "1:S 01 Jan # Error reading the append only file a, error: unknown "
                           "command 'NEW', with args\n"}) {
    const PrivateFolder folder;
    try {
      log_of(line, folder).throw_cause(ScratchWork::loading, ProcessEnding{1});
    } catch (const UnknownCommand& unknown) {
      CHECK(unknown.name == "NEW");
    }
  }
}

TEST_CASE("a user's words in the log are not taken for a cause") {
  const Error error = cause_in_log(
      "1:S 01 Jan # an error to its AOF-loading-client: 'No space left on device' after processing "
      "the command 'eval'\n",
      ProcessEnding{0, SIGSEGV}, ScratchWork::loading);
  CHECK(contains(error.cause(), "crashed"));
}

TEST_CASE(
    "a scratch server gets the settings that shape data, and none that lock it or cut files") {
  const std::string shaping =
      "databases 32\ncluster-enabled yes\nrdbcompression no\nproto-max-bulk-len 1gb\n"
      "rename-command FLUSHALL wipe\nloadmodule /m.so\nm.depth 3\n";
  CHECK(shaping_settings(parse_redis_conf(shaping + "user default off\nrequirepass x\nport 1\n"
                                                    "maxmemory 1mb\naof-load-truncated yes\n"
                                                    "rename-command INFO \"\"\n")) ==
        parse_redis_conf(shaping));
}

TEST_CASE("every server takes the settings of every other, less those that it is too old for") {
  for (const Path& source : server_programs()) {
    const PrivateFolder dir;
    const Directives settings = shaping_settings(RealServer{dir.path(), source}.client());
    REQUIRE(setting(settings, "databases") == "16");
    for (const Path& scratch : server_programs()) {
      const auto error = error_of([&] {
        materialize({}, PrivateFolder{},
                    {.need = Need::load, .scratch = {scratch}, .inherited = settings});
      });
      INFO(source.string(), " to ", scratch.string());
      CHECK((error ? error->cause() : "") == "");
    }
  }
}

TEST_CASE("a relative include, dir or module starts at the dir before it, as in a server") {
  MemoryFileSystem files;
  files.put("/etc/redis.conf", "dir /srv\ninclude more.conf\n");
  files.put("/etc/more.conf", "databases 1\n");
  files.put("/srv/more.conf", "dir data\ndatabases 2\nloadmodule ./m.so\n");
  files.add_folder("/srv/data");
  const Location location = locate(files, "/etc/redis.conf");
  CHECK(location.dir == "/srv/data");
  CHECK(location.server_settings == parse_redis_conf("databases 2\nloadmodule /srv/data/./m.so\n"));
}

}  // namespace aofkit::testing
