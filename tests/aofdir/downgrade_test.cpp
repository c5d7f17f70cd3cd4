#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/convert/downgrade.h>
#include <aofkit/aofdir/convert/function_library.h>
#include <aofkit/aofdir/loader.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

struct Downgraded {
  Downgraded(const char* writer, const char* target, const std::string& written)
      : server(ServerVersion::parse(target)) {
    Downgrader downgrader{server, ServerVersion::parse(writer), losses};
    MemoryFileSystem files;
    files.put(kLegacy, written);
    load(View::pin(files, here()), {.on_command = [&](const Command& command) {
           downgrader.translate(command, [this](std::string_view bytes) { output += bytes; });
         }});
  }

  [[nodiscard]] std::string loss() const {
    const auto error = error_of([this] { losses.require_no_loss(server); });
    return error ? error->cause() : "";
  }

  ServerVersion server;
  Losses losses;
  std::string output;
};

std::string library_calling(const std::string& api) {
  return encode_command({"FUNCTION", "LOAD", "#!lua name=mine\n" + api + ".log(0, 'x')"});
}

}  // namespace

TEST_CASE("what the target knows passes as it is") {
  const std::string written =
      commands("SET entriesread 1; XADD s 1-1 ENTRIESADDED 5; JSON.SET j $ 1");
  const Downgraded result{"redis-7.4", "redis-6.2", written};
  CHECK(result.output == written);
  CHECK(result.loss() == "");
  CHECK(result.losses.warnings().empty());
}

TEST_CASE("a stream's counters are dropped for a server that would skip their command") {
  const std::string written = commands(
      "XSETID s 5-0 ENTRIESADDED 5 MAXDELETEDID 2-0; XGROUP CREATE s entriesread 0-0 ENTRIESREAD "
      "3");
  const Downgraded result{"redis-7.0", "redis-6.2", written};
  CHECK(result.output == commands("XSETID s 5-0; XGROUP CREATE s entriesread 0-0"));
  CHECK(result.losses.warnings().size() == 1);
  CHECK(Downgraded{"redis-7.4", "valkey-8", written}.output == written);
}

TEST_CASE("an idle consumer is bookkeeping, and no loss") {
  const Downgraded result{"redis-7.0", "redis-6.0", commands("XGROUP CREATECONSUMER s group idle")};
  CHECK(result.output == "");
  CHECK(result.loss() == "");
  CHECK(result.losses.warnings().size() == 1);
}

TEST_CASE("Valkey's expiring field takes two commands on Redis 7.4") {
  CHECK(Downgraded{"valkey-9.1", "redis-7.4", commands("HSETEX h PXAT 99 FIELDS 1 f v")}.output ==
        commands("HSET h f v; HPEXPIREAT h 99 FIELDS 1 f"));
}

TEST_CASE("a key that the target cannot take is a loss, by name and database") {
  const std::string written = commands("SELECT 3; HPEXPIREAT h 99 FIELDS 1 f");
  CHECK(Downgraded{"redis-7.4", "valkey-8", written}.loss() ==
        "valkey-8.0 would lose data: key h in database 3 (HPEXPIREAT)");
  CHECK(Downgraded{"redis-7.4", "valkey-9", written}.loss() == "");
}

TEST_CASE("a command that the table lacks is a loss on an older or foreign server") {
  CHECK(Downgraded{"redis-8.8", "redis-8.8", commands("NEWSET k 1")}.loss() == "");
  CHECK(Downgraded{"redis-8.8", "redis-8.6", commands("NEWSET k 1")}.loss() != "");
  CHECK(Downgraded{"redis-8.8", "valkey-9.1", commands("NEWSET k 1")}.loss() != "");
}

TEST_CASE("only the first fifty losses are named") {
  std::string written;
  for (int key = 0; key < 60; ++key) {
    written += commands("XADD s" + std::to_string(key) + " 1-1 f v");
  }
  const std::string loss = Downgraded{"redis-7.0", "redis-4.0", written}.loss();
  CHECK(std::ranges::count(loss, '(') == 50);
  CHECK(loss.ends_with(", and more"));
}

TEST_CASE("a function library is a loss where the target cannot run it") {
  CHECK(Downgraded{"valkey-8", "redis-7.0", library_calling("redis")}.output ==
        library_calling("redis"));
  CHECK(Downgraded{"valkey-8", "redis-7.0", library_calling("server")}.loss() ==
        "redis-7.0 would lose data: function library mine (it uses what only Valkey has)");
  CHECK(Downgraded{"redis-7.0", "redis-6.2", library_calling("redis")}.loss() ==
        "redis-6.2 would lose data: function library mine");
}

TEST_CASE("a library needs Valkey only where it uses the global 'server'") {
  for (const char* body : {"server.call('x')", "local s = server", "return 'a' .. server.x"}) {
    CHECK(needs_valkey("#!lua name=l\n"s + body));
  }
  for (const char* body :
       {"-- server.call", "x = 'server.call'", "x = [[server]]", "conf.server.port",
        "myserver.call()", "local server = redis\nserver.call('x')"}) {
    CHECK_FALSE(needs_valkey("#!lua name=l\n"s + body));
  }
}

TEST_CASE("a newer form of a command is written in an older one") {
  for (const auto& [target, written, expected] : std::vector<std::array<const char*, 3>>{
           {"redis-5.0", "LPOP l 3; RPOP l 2; LPOP l", "LTRIM l 3 -1; LTRIM l 0 -3; LPOP l"},
           {"redis-6.2", "PEXPIREAT k 99 NX", "PEXPIREAT k 99"},
           {"redis-7.4", "HPEXPIREAT h 99 FIELDS 1 a NX", "HPEXPIREAT h 99 NX FIELDS 1 a"},
           {"valkey-9.0", "HSETEX h FIELDS 1 f v PXAT 99", "HSETEX h PXAT 99 FIELDS 1 f v"},
           {"redis-7.0", "HSETEX h KEEPTTL FIELDS 1 f 1.5", "HSET h f 1.5"}}) {
    CHECK(Downgraded{"redis-8.8", target, commands(written)}.output == commands(expected));
  }
}

TEST_CASE("a newer operator is a loss") {
  for (const char* written : {"BITOP DIFF c a b", "ZUNIONSTORE c 2 a b AGGREGATE COUNT",
                              "HSETEX c KEEPTTL FIELDS 1 f v"}) {
    CHECK(Downgraded{"redis-8.8", "redis-7.4", commands(written)}.loss().starts_with(
        "redis-7.4 would lose data: key c"));
  }
  CHECK(Downgraded{"redis-8.8", "redis-7.4", commands("BITOP AND diff a b; ZUNIONSTORE c 1 count")}
            .loss() == "");
}

TEST_CASE(
    "a library for Valkey is a loss whoever seems to have written it, and however it is loaded") {
  const std::string source = "#!lua name=l\nserver.register_function('f', f)";
  const std::string payload =
      "\xf5"s + static_cast<char>(source.size()) + source + "\x0b" + std::string(9, '\0');
  CHECK(Downgraded{"redis-5.0", "redis-7.4", encode_command({"FUNCTION", "LOAD", source})}.loss() !=
        "");
  CHECK(Downgraded{"redis-5.0", "redis-7.4", encode_command({"FUNCTION", "RESTORE", payload})}
            .loss() != "");
}

}  // namespace aofkit::testing
