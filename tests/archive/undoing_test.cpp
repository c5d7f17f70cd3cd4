#include <aofkit/aofdir/convert/payload.h>
#include <aofkit/aofdir/read/stored_keys.h>
#include <aofkit/aofdir/server/pipeline.h>
#include <aofkit/archive/recover/large_value.h>
#include <aofkit/archive/recover/saved_values.h>
#include <aofkit/archive/restore.h>
#include <aofkit/archive/restore/snapshot_directory.h>
#include <aofkit/archive/restore/staged_directory.h>
#include <aofkit/core/format.h>

#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

constexpr const char* kCopy = "/copy";
constexpr const char* kSaved = "/data/saved.rdb";

std::string copied_data(MemoryFileSystem& files) { return dataset(files, kCopy); }

KeyCopy string_key(const char* name, std::string_view text) {
  const RdbVersion version{RdbDialect::redis, 9};
  KeyCopy key{Db{0}, name};
  Losses losses;
  make_payload({0, version, static_cast<char>(text.size()) + std::string{text}}, {version},
               key.payload, losses);
  return key;
}

std::string saved_values(MemoryFileSystem& files) {
  if (!files.info(kSaved)) return "no file";
  std::string found;
  const auto error = error_of([&] {
    for_each_key(View::pin(files, locate(files, kSaved)).parts.front(),
                 [&found](const StoredKey& key) {
                   found += fmt::format("{}={} ", key.name, key.value().bytes.substr(1));
                 });
  });
  return error ? error->what() : found;
}

}  // namespace

TEST_CASE("sweep: a restore without one command") {
  const std::string before = commands("SET a 1");
  const CopyOptions options{.without = {{"appendonly.aof.1.incr.aof", Offset{before.size()}}},
                            .scratch = {"/no/such/server"}};
  CHECK(
      sweep(
          {.arrange =
               [&](MemoryFileSystem& files) {
                 put_parts(files, "", {before + commands("FLUSHALL; INCR n"), commands("INCR n")});
               },
           .act =
               [&](MemoryFileSystem& files) {
                 unless_refused([&] { restore(files, here(), kCopy, Newest{}, options); });
               },
           .states = {"", "0/a=1 0/n=2"},
           .observe = copied_data,
           .crashes_retries = false}) == "");
}

TEST_CASE("sweep: publishing one snapshot as a directory") {
  const auto publish = [](MemoryFileSystem& files) {
    require_vacant(files, kCopy);
    publish_snapshot(files, kCopy, {here()},
                     [](const Sink& sink) { sink(rdb_file(rdb_string("a", "1"))); }, {});
  };
  CHECK(sweep({.arrange = [](MemoryFileSystem& /*files*/) {},
               .act = [&](MemoryFileSystem& files) { unless_refused([&] { publish(files); }); },
               .states = {"", "0/a=1"},
               .observe = copied_data}) == "");
}

TEST_CASE("sweep: saving live values, and then one that changed before it was replaced") {
  const auto save = [](MemoryFileSystem& files) {
    if (files.info(kSaved)) files.remove(kSaved);
    SavedValues saved{files, kSaved, {RdbDialect::redis, 9}};
    saved.add(string_key("a", "1"));
    saved.add(string_key("b", "1"));
    saved.publish();
    saved.drop(Db{0}, "b");
    saved.add(string_key("b", "2"));
    saved.publish();
  };
  CHECK(sweep({.arrange = [](MemoryFileSystem& files) { files.add_folder(kDir); },
               .act = save,
               .states = {"no file", "a=1 b=1 ", "b=2 a=1 "},
               .observe = saved_values,
               .crashes_retries = false}) == "");
}

TEST_CASE("a snapshot that is cut short is not published") {
  MemoryFileSystem files;
  const auto cut_short = [](const Sink& sink) { sink(rdb_file().substr(0, 12)); };
  CHECK(throws(ErrorKind::damaged, "not one whole RDB",
               [&] { publish_snapshot(files, kCopy, {here()}, cut_short, {}); }));
  CHECK(files.tree().empty());
}

TEST_CASE("a large value is built in the slot of its key") {
  CHECK(slot_of("123456789") == 0x31C3);
  CHECK(slot_of("{user}:1") == slot_of("user"));
  for (const char* key : {"plain", "{tag}x", "{}", "a}b", ""}) {
    CHECK(slot_of(workbench_for(key)) == slot_of(key));
  }
}

}  // namespace aofkit::testing
