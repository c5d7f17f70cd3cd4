// Slices against a whole replay, on random commands. AOFKIT_SEEDS=FIRST:COUNT runs other seeds.

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/convert/value_digest.h>
#include <aofkit/aofdir/read/stored_keys.h>
#include <aofkit/aofdir/scratch/sliced_replay.h>
#include <aofkit/aofdir/server/pipeline.h>
#include <aofkit/aofdir/slices/joined_snapshot.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

#include "tests/support/random_commands.h"
#include "tests/support/real_server.h"
#include "tests/support/testing.h"

namespace aofkit::testing {
namespace {

/// How the commands after the base get into the file.
enum class Logging { by_the_server, as_sent, with_failures, with_slot_trims };

class RandomHistory {
 public:
  RandomHistory(std::uint64_t seed, Path program, const ServerVersion& version)
      : logging_(static_cast<Logging>(std::max<std::uint64_t>(seed % 5, 1) - 1)),
        program_(std::move(program)),
        version_(version),
        random(seed, {logging_ != Logging::by_the_server, logging_ == Logging::with_slot_trims}) {
    write_base();
    write_commands();
  }

  [[nodiscard]] std::vector<PartRange> ranges() const {
    const View view = View::pin(local_file_system(), location_in(dir_.path()));
    return require_sound_ranges(view.parts, view.location, TornEnd::refuse);
  }

 private:
  RealServer& start(const Path& program) {
    server_.reset();
    local_file_system().remove(dir_.path() / "redis.log");
    return server_.emplace(dir_.path(), program);
  }

  /// Returns the command as it was sent, if that is to be logged.
  std::string send(const std::vector<std::string>& owned) {
    std::vector<std::string_view> words{owned.begin(), owned.end()};
    // Inside a transaction a blocking command does not wait.
    const bool blocks = std::ranges::count(words, "0.001") > 0;
    if (blocks) server_->ask({"MULTI"});
    Reply reply = server_->client().call(words);
    if (blocks) {
      const Reply all = server_->client().call({"EXEC"});
      reply = all.items.empty() ? Reply{true} : all.items[0];
    }
    std::string bytes;
    if (!reply.is_error || (logging_ == Logging::with_failures && !novelty_for(version_, words))) {
      append_command(bytes, words);
    }
    return bytes;
  }

  void write_base() {
    const std::uint64_t choice = random.below(6);
    if (choice == 0 && logging_ != Logging::with_slot_trims) {
      const auto old = open_existing(local_file_system(),
                                     Path{TESTS_DIR} / "data/samples/redis-6.2/appendonly.aof");
      copy_span(
          *old, whole(*old),
          *local_file_system().create(dir_.path() / "appendonly.aof", only_us(FileKind::regular)),
          Offset{0});
      return;
    }
    RealServer& server = start(choice % 2 == 0 ? program_ : find_scratch_program({}));
    if (choice == 5) server.ask({"CONFIG", "SET", "aof-use-rdb-preamble", "no"});
    for (std::uint64_t left = random.below(900); left > 0; --left) send(random.next());
    server.ask({"DEBUG", "POPULATE", "40", "untouched"});
    server.ask({"BGREWRITEAOF"});
    while (server.client().info("persistence").is_rewriting()) std::this_thread::sleep_for(1ms);
  }

  std::string trim_slot() {
    const std::string tag = fmt::format("{{{}}}", random.below(4));
    const std::string slot = std::to_string(slot_of(tag));
    const bool trims = find_command("trimslots")->since.includes(version_);
    if (!trims && !find_command("cluster", "flushslot")->since.includes(version_)) return {};
    for (const Reply& key : server_->client().require({"KEYS", tag + "*"}).items) {
      server_->ask({"DEL", key.text});
    }
    return trims ? encode_command({"TRIMSLOTS", "RANGES", "1", slot, slot})
                 : encode_command({"CLUSTER", "FLUSHSLOT", slot});
  }

  void write_commands() {
    RealServer& server = start(program_);
    const Part last = View::pin(local_file_system(), location_in(dir_.path())).parts.back();
    std::string sent = encode_select(Db{0});
    for (std::uint64_t left = 20 + random.below(random.below(3) == 0 ? 60 : 900); left > 0;
         --left) {
      if (logging_ == Logging::with_slot_trims && random.below(150) == 0) sent += trim_slot();
      if (random.below(15) != 0) {
        sent += send(random.next());
        continue;
      }
      sent += encode_command({"MULTI"});
      for (int each = 0; each < 3; ++each) sent += send(random.next());
      sent += encode_command({"EXEC"});
    }
    // Keys that have run out by the time of the replay, and that the server has not deleted.
    server.ask({"DEBUG", "SET-ACTIVE-EXPIRE", "0"});
    server.ask({"SET", "soon", "gone", "PX", "1"});
    sent += encode_command({"PEXPIREAT", "untouched:7", "1000"});
    server_.reset();
    if (logging_ == Logging::by_the_server) return;
    const auto file = local_file_system().open_to_write(last.path);
    file->truncate(last.end());
    file->write_at(last.end(), sent);
  }

  Logging logging_;
  Path program_;
  ServerVersion version_;
  PrivateFolder dir_;
  std::optional<RealServer> server_;

 public:
  RandomCommands random;
};

/// What a real server makes of a snapshot. It expires nothing.
std::string digest_by_server(const Part& snapshot, const Path& program) {
  const PrivateFolder folder;
  PartRange range{snapshot, snapshot.end()};
  range.part.type = PartType::base;
  copy_for_scratch({range}, {}, scratch_location(folder.path()), {});
  ScratchServer server{program, folder.path(), {{"enable-debug-command", {"yes"}}}, {}};
  return server.client().require({"DEBUG", "DIGEST"}).text;
}

/// The value and the expiry of each key that matches, and each function library.
std::set<std::string> content_of(const Part& snapshot, const KeyFilter& keys = {}) {
  std::set<std::string> lines;
  for_each_key(
      snapshot,
      [&](const StoredKey& key) {
        if (!keys.matches(key.name)) return;
        const auto digest = is_opaque(key.form()) ? 0 : digest_of_value(key.source());
        CHECK(lines
                  .insert(fmt::format("{} {} {} {}", key.db, key.name, digest.value(),
                                      key.item.expiry.value_or(-1)))
                  .second);
      },
      {}, [&lines](std::string_view code) { lines.emplace(code); });
  return lines;
}

std::string difference(const std::set<std::string>& left, const std::set<std::string>& right) {
  std::vector<std::string> lines;
  std::ranges::set_symmetric_difference(left, right, std::back_inserter(lines));
  return fmt::format("{}", fmt::join(lines, "\n"));
}

/// The program, but that it runs out of memory on the first two slices, so that they are split.
ScratchProgram short_of_memory(ScratchProgram program, const PrivateFolder& folder) {
  const Path script = folder.path() / "server.sh";
  local_file_system()
      .create(script, only_us(FileKind::folder))
      ->write_at(Offset{0}, fmt::format("#!/bin/sh\ncase $PWD in */slices/[12]/server)\n"
                                        "echo Out Of Memory allocating 1 bytes; exit 1; esac\n"
                                        "exec '{}' \"$@\"\n",
                                        program.path.string()));
  program.path = script;
  return program;
}

/// Returns whether the slices could take every command to succeed.
bool compare_on(std::uint64_t seed, const ScratchProgram& program) {
  RandomHistory history{seed, program.path, program.version};
  RandomCommands& random = history.random;
  std::vector<PartRange> ranges = history.ranges();
  MaterializeOptions options{.need = Need::keys,
                             .scratch = {.program = program.path, .whole_replay = true},
                             .allow_rejected = true};
  const PrivateFolder for_whole;
  const Materialized whole = materialize(ranges, for_whole, options);

  const auto replay_with = [&](const ScratchProgram& server, const Path& folder, bool& is_plain) {
    const ReplayJob job{ranges, folder, options, server, MemoryBudget{64 * kGiB}};
    std::optional<Materialized> data = replay_in_slices(job);
    is_plain = data.has_value();
    return is_plain ? std::move(*data) : replay_in_cautious_slices(job);
  };
  const auto in_slices = [&](const PrivateFolder& folder, bool& is_plain) {
    try {
      return replay_with(random.below(4) == 0 ? short_of_memory(program, folder) : program,
                         folder.path(), is_plain);
    } catch (const TooLittleMemory&) {  // That slice had just one key.
      return replay_with(program, folder.path(), is_plain);
    }
  };
  // Commands are what it plans its slices by, and this many fill one.
  ranges.back().commands += random.below(7) * 6'000'000;
  options.loads_every_key = random.below(4) == 0;
  bool is_plain = false;
  const PrivateFolder for_all;
  const Materialized all = in_slices(for_all, is_plain);
  CHECK(all.rejections.has_value() == whole.rejections.has_value());
  CHECK(difference(content_of(*all.snapshot), content_of(*whole.snapshot)) == "");
  const bool loads = flaws_of(*whole.snapshot).empty();
  if (loads) {
    CHECK(digest_by_server(*all.snapshot, program.path) ==
          digest_by_server(*whole.snapshot, program.path));
  }
  if (options.loads_every_key) CHECK(all.keys == whole.keys);

  for (int question = 0; question < 2; ++question) {
    options.keys =
        KeyFilter{{}, {fmt::format("*{}*:{}", "slezh"[random.below(5)], random.below(3))}};
    const PrivateFolder for_few;
    bool ignored = false;
    CHECK(difference(content_of(*in_slices(for_few, ignored).snapshot, options.keys),
                     content_of(*whole.snapshot, options.keys)) == "");
  }
  // A base that does not load is a refusal too.
  if (whole.warnings.empty()) CHECK(is_plain);
  return is_plain;
}

}  // namespace

TEST_CASE("slices give the data of a whole replay, whatever the commands") {
  const char* const chosen = std::getenv("AOFKIT_SEEDS");
  const auto numbers = split(chosen != nullptr ? chosen : "0:20", ':');
  const auto first = parse_number<std::uint64_t>(numbers.front()).value();
  const auto count = parse_number<std::uint64_t>(numbers.back()).value();
  for (const Path& path : server_programs()) {
    const ScratchProgram program = identify_in(PrivateFolder{}, {path}, {});
    std::uint64_t plain = 0;
    for (std::uint64_t seed = first; seed < first + count; ++seed) {
      INFO("seed ", seed, " on ", program.name());
      plain += compare_on(seed, program) ? 1U : 0U;
    }
    MESSAGE(program.name(), ": ", count, " seeds, ", count - plain, " with rejected commands");
    CHECK(plain >= count / 3);
  }
}

TEST_CASE("the random commands cover the table") {
  const auto covered = RandomCommands::covered();
  // A history adds some of these itself. The others need a second server, or end in a whole replay.
  const std::set<std::string_view> apart{
      "multi",   "exec",  "trimslots", "cluster|flushslot", "cluster|syncslots", "sflush",
      "evalsha", "fcall", "migrate",   "himport|set",       "function|restore"};
  for (const CommandFacts& command : known_commands()) {
    INFO(std::string{command.name});
    CHECK((std::ranges::count(covered, &command) > 0 || apart.contains(command.name) ||
           command.effect == Effect::replicas_only));
  }
}

TEST_CASE("a snapshot's checksum holds after its sizes and a head of any length are filled in") {
  for (const ByteCount expected : {0U, 5U, 900U}) {
    const auto file = create_nameless_file();
    SnapshotWriter writer{*file, {RdbDialect::redis, 10}, 16};
    writer.expect_head(expected);
    for (std::uint32_t key = 0; key < 300'000; ++key) {
      writer.begin_keys(Db{key / 1000 % 3}, 1, false);
      writer.write(fmt::format("{}\x06{:06}\x01v", '\0', key));
    }
    writer.finish("\xfa\x01n\x01v", true, {});
    const RdbSummary rdb = walk_rdb(*file, whole(*file).end);
    CHECK(rdb.verdict == RdbVerdict::verified);
    CHECK(rdb.keys == 300'000);
    CHECK(rdb.end == whole(*file).end);
  }
}

TEST_CASE("hashes keep their fields when two slices give one number to different templates") {
  using namespace std::string_literals;
  const RdbVersion version{RdbDialect::redis, 15};
  const PrivateFolder folder;
  JoinedSnapshot joined{folder.path() / "joined", PartFormat::rdb, version};
  for (const std::string name : {"a", "b"}) {
    const auto file = create_nameless_file();
    SnapshotWriter saved{*file, version, kKiB};
    saved.begin_keys(Db{0}, 1, false);
    saved.write("\x20\x01" + name + "\x07\x01v");
    saved.finish("\xf2\x07\x01\x01" + name, true, {});
    joined.add(part_in(local_file_system(), *file, {name}, PartType::base),
               {.owners = std::make_shared<KeyOwners>(), .self = 1, .is_first = name == "a"}, {});
  }
  std::vector<std::string> values;
  for_each_key(joined.finish(0, {}), [&values](const StoredKey& key) {
    values.push_back(fmt::format("{} {} {}", key.name, key.item.id, key.value().bytes));
  });
  CHECK(values == std::vector{"a 4 \x01\x01"s + "a\x01v", "b 4 \x01\x01"s + "b\x01v"});
}

TEST_CASE("a name that stands twice is found among more hashes than are held in memory") {
  NameHashes hashes;
  for (std::uint64_t number = 1; number < 1'000'000; ++number) {
    hashes.add(number * 0x9E37'79B9'7F4A'7C15U);
  }
  const std::uint64_t twice = 700'000 * 0x9E37'79B9'7F4A'7C15U;
  hashes.add(twice);
  CHECK(hashes.held() < 600'000);
  CHECK(hashes.repeats() == std::vector{twice});
}

}  // namespace aofkit::testing
