#include "tests/fuzz/targets.h"

#include <aofkit/aofdir/codec/rdb_verdict.h>
#include <aofkit/aofdir/codec/rdb_walker.h>
#include <aofkit/aofdir/convert/rdb_commands.h>
#include <aofkit/aofdir/convert/rdb_converter.h>
#include <aofkit/aofdir/convert/rdb_flaws.h>
#include <aofkit/aofdir/convert/text_search.h>
#include <aofkit/aofdir/convert/value_digest.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/aofdir/read/replay.h>
#include <aofkit/aofdir/read/stored_keys.h>
#include <aofkit/aofdir/scan/marks.h>
#include <aofkit/aofdir/scan/parallel_scan.h>
#include <aofkit/archive/cluster/restore/settlement.h>
#include <aofkit/archive/past/memory_estimate.h>
#include <aofkit/archive/replica/stream_filter.h>
#include <aofkit/archive/replica/sync_parser.h>
#include <aofkit/archive/store/backend/azure_replies.h>
#include <aofkit/archive/store/backend/s3_refusals.h>
#include <aofkit/archive/store/layout/marker.h>
#include <aofkit/archive/store/layout/piece_codec.h>
#include <aofkit/archive/timeline/file_times.h>
#include <aofkit/archive/transfer/unpacking.h>
#include <aofkit/core/escape.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/edits.h>
#include <aofkit/manifest/json.h>

#include "tests/support/memory_file_system.h"

namespace aofkit::fuzz {
namespace {

void expect(bool holds, const char* property) {
  if (!holds) throw std::logic_error{property};
}

/// False if the parser refused the input, which is its right.
template <class Parse>
bool accepts(Parse parse) {
  try {
    parse();
    return true;
  } catch (const Error& error) {
    expect(printable(error.what()) == error.what(), "an error is safe to print");
    return false;
  }
}

Part part_with(testing::MemoryFileSystem& files, std::string_view bytes) {
  files.put("/data/fuzz.aof", bytes);
  return View::pin(files, locate(files, "/data/fuzz.aof")).parts.front();
}

/// What a replica would keep, given the input in pieces of this size; nothing if it is refused.
std::optional<std::string> replicate(std::string_view bytes, std::size_t piece_size) {
  SyncParser parser;
  std::optional<StreamFilter> filter;
  std::string kept;
  std::string open;
  const bool accepted = accepts([&] {
    for (; !bytes.empty(); bytes.remove_prefix(std::min(piece_size, bytes.size()))) {
      std::string_view piece = bytes.substr(0, piece_size);
      for (auto event = SyncParser::Event::full_sync;
           !filter && event != SyncParser::Event::needs_input;) {
        event = parser.next(piece);
        if (event == SyncParser::Event::snapshot_bytes) kept += parser.bytes();
        if (event == SyncParser::Event::continued || event == SyncParser::Event::snapshot_ends) {
          filter.emplace(ReplicationPosition{});
        }
      }
      if (!filter) continue;
      const StreamFilter::Output output = filter->take(piece, unix_time(1'800'000'000));
      if (output.has_advanced) kept += std::exchange(open, {}) + std::string{output.settled};
      open += output.open;
    }
  });
  return accepted ? std::optional{kept + (filter ? filter->position().text() : "")} : std::nullopt;
}

}  // namespace

void manifest(std::string_view bytes) {
  LenientManifest lenient;
  if (!accepts([&] { lenient = parse_manifest_leniently(bytes); })) return;
  expect(accepts([&] { parse_manifest(bytes); }) == lenient.departures.empty(),
         "strict is lenient with no departures");
  std::size_t entries = 0;
  for (const Generation& generation : generations(lenient.manifest)) {
    entries += generation.entries().size();
  }
  lenient.manifest.for_each([&entries](const Entry& /*entry*/, PartType /*type*/) { --entries; });
  expect(entries == 0, "every entry is in one generation");

  std::string written;
  if (!accepts([&] { written = write_manifest(lenient.manifest); })) return;
  expect(parse_manifest(written) == lenient.manifest, "a written manifest reads back");
  if (file_listed_twice(lenient.manifest)) return;
  const std::string json = manifest_to_json(lenient.manifest);
  expect(manifest_to_json(manifest_from_json(json)) == json, "JSON reads back");
}

void resp(std::string_view bytes) {
  testing::MemoryFileSystem files;
  const Part part = part_with(files, bytes);
  const auto file = part.open();
  const CommittedScan serial = scan_committed(*file, {}, part.end());
  const CommittedScan parallel = scan_committed_in_parallel(
      *file, {}, part.end(), {1 + static_cast<unsigned>(bytes.size() % 4)});
  expect(serial.committed == parallel.committed && serial.seen == parallel.seen &&
             serial.stop == parallel.stop,
         "a parallel scan is the serial one");

  RespScanner scanner;
  Tally bytewise;
  for (std::size_t i = 0; i < serial.seen.end.value(); ++i) {
    std::string_view byte = bytes.substr(i, 1);
    if (scanner.next(byte) == RespScanner::Step::record) bytewise.add(scanner.record());
  }
  expect(bytewise == serial.seen, "the fast path agrees with the grammar");

  const Examination found = examine(part);
  if (found.has_bad_rdb()) return;
  Offset at = found.commands_begin;
  for (const Damage& damage : found.damage) {
    expect(at <= damage.span.begin && damage.span.begin < damage.span.end,
           "damage is in order, and not empty");
    expect(scan_committed(*file, {.end = at}, damage.span.begin).stop == ScanStop::clean,
           "what lies between damage is committed");
    at = damage.span.end;
  }
  expect(scan_committed(*file, {.end = at}, part.end()).stop == ScanStop::clean,
         "what follows the last damage is committed");
  ReplayCursor cursor{found.commands_begin};
  replay(part, *file, cursor, found.sound_end(), [](const Command& command) {
    expect(command.words().size() == command.word_count, "every word is read");
  });
  expect(scan_marks(*file, part.end()).end <= part.end(), "marks lie in the file");
  closing_time(part, true);
}

void rdb(std::string_view bytes) {
  testing::MemoryFileSystem files;
  const Part part = part_with(files, bytes);
  const RdbSummary summary = walk_rdb(*part.open(), part.end());
  expect(summary == walk_rdb_in_chunks(*part.open(), part.end(), {},
                                       {2 + static_cast<unsigned>(bytes.size() % 3)}),
         "a parallel walk is the serial one");
  expect(summary.end <= part.end() && summary.keys <= bytes.size(), "a walk stays in its file");
  expect(summary.problem.empty() ==
             (summary.verdict == RdbVerdict::verified || summary.verdict == RdbVerdict::unverified),
         "a problem is named");
}

namespace {

void read_in_portions(const StoredKey& key) {
  const StoredValue value = key.value();
  const Span span{key.item.span.end - value.bytes.size(), key.item.span.end};
  const ValueSource in_file{{value.type, value.version, {}, key.items}, key.items->file(), span};
  const auto digest = digest_of_value(value);
  expect(digest == digest_of_value(in_file), "a value in its file is the one in memory");
  holds_text(in_file, "text");
  static_cast<void>(MemoryModel{""}.of(key));
}

}  // namespace

void values(std::string_view bytes) {
  testing::MemoryFileSystem files;
  const Part part = part_with(files, bytes);
  const auto [found, flaws] = examine_for({}, part);
  if (found.rdb && found.rdb->problem.empty()) {
    const auto file = part.open();
    RdbItems items{*file, part.end(), *found.rdb->version, {}};
    expect(find_flaws(items, {kAllItems}, {}).kinds.size() == flaws.size(),
           "the quick look misses no flaw");
  }
  accepts([&] { write_rdb_as_commands(part, [](std::string_view /*bytes*/) {}); });
  accepts([&] { for_each_key(part, read_in_portions); });
  for (const char* const name : {"redis-5.0", "redis-7.4", "valkey-9.0"}) {
    const ServerVersion target = ServerVersion::parse(name);
    std::string output;
    Losses losses;
    ConvertedRdb converted;
    const bool is_whole = accepts([&] {
      converted = convert_rdb(
          part, {target}, bytes.size() % 2 == 0 ? Salvaging::damage : Salvaging::nothing,
          [&output](std::string_view piece) { output += piece; }, losses);
    });
    if (!is_whole || losses.loses_data()) continue;
    testing::MemoryFileSystem others;
    const Part result = part_with(others, output);
    const RdbSummary summary = walk_rdb(*result.open(), result.end());
    expect(summary.problem.empty() && summary.keys == converted.keys, "a conversion reads back");
    expect(target.can_read(*summary.version), "a conversion suits its target");
    if (converted.salvage) {
      expect(examine_for({target}, result).second.empty(), "a salvage leaves no flaw");
    }
  }
}

void conf(std::string_view bytes) {
  expect(from_json_text(to_json_text(bytes)) == bytes, "JSON text loses nothing");
  expect(split_words(config_word(bytes)) == std::vector{std::string{bytes}},
         "a quoted word reads back");
  testing::MemoryFileSystem files;
  files.put("/etc/redis.conf", bytes);
  files.put("/etc/conf.d/more.conf", "databases 32\ninclude ../*.inc\n");
  accepts([&] { locate(files, "/etc/redis.conf"); });
  accepts([&] { parse_server_arguments({std::string{bytes}, "1"}); });
}

void replication(std::string_view bytes) {
  expect(replicate(bytes, bytes.size()) == replicate(bytes, 1 + bytes.size() % 47),
         "the result does not depend on how the stream is cut");
}

void xml(std::string_view bytes) {
  if (const auto page = parse_listing(bytes)) {
    expect(page->objects.size() < bytes.size(), "a listing is no longer than its text");
  }
  parse_blob_listing(bytes);
  parse_failed_deletes(bytes);
  parse_assumed_role(bytes);
  parse_json_credentials(bytes);
  const AwsCredentials credentials{.secret = "hunter2"};
  const Refusal refusal =
      refusal_in({.status = 400, .body = std::string{bytes}}, {"", "", "", credentials, Instant{}});
  expect(printable(refusal.cause + refusal.advice) == refusal.cause + refusal.advice,
         "a refusal is safe to print");
  expect(!contains(refusal.cause, credentials.secret), "a refusal holds no secret");
}

void age(std::string_view bytes) {
  static const std::vector identities{AgeIdentity::of(std::string(32, 'a'))};
  accepts([&] { parse_identities(bytes, "key"); });
  accepts([&] {
    expect(age_decrypt(std::string{bytes}, identities) == "the seed\n",
           "only what was encrypted comes out");
  });
}

void store(std::string_view bytes) {
  parse_object_name(bytes);
  std::string room(100, '\0');
  accepts([&] { unpack_piece("", std::string{bytes}, {}, room); });
  accepts([&] {
    const Marker marker = parse_marker(bytes);
    expect(parse_marker(write_marker(marker)).parts == marker.parts,
           "a marker survives being written");
  });
}

void cluster(std::string_view bytes) {
  accepts([&] { parse_own_node(bytes); });
  accepts([&] { parse_cluster_nodes(bytes); });
  ClusterLog log;
  for (const std::string_view line : split(bytes, '\n')) {
    const auto entry = LogEntry::parse(line);
    if (!entry) continue;
    expect(LogEntry::parse(entry->text()).value().text() == entry->text(),
           "an entry survives being written");
    accepts([&] { log.add(*entry); });
  }
  ClusterHistory history;
  history.window = history.times.emplace(std::vector<const ClusterLog*>{&log}).window({});
  if (!log.last()) return;
  accepts([&] {
    SlotSet owned;
    for (const ShardRecord& owner : settle(history, {*log.last(), *log.last()}).owners) {
      expect((owned & slot_set_of(owner.slots)).none(), "no slot has two owners");
      owned |= slot_set_of(owner.slots);
    }
  });
}

void packed(std::string_view bytes) {
  const PrivateFolder top;
  FileSystem& files = local_file_system();
  const Ownership ownership = nearest_ownership(files, top.path());
  const Path folder = top.path() / "inside";
  files.create_folder(folder, ownership);
  accepts([&] {
    Unpacker{ownership.for_file(), {}, [](const std::string& /*text*/) {}, kMiB}.unpack(
        [&bytes] { return std::exchange(bytes, {}); }, "fuzz", std::nullopt, folder);
  });
  expect(files.list(top.path()).size() == 1, "nothing is written outside");
}

}  // namespace aofkit::fuzz
