#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/replica/handshake.h>
#include <aofkit/archive/replica/remote_backup.h>
#include <aofkit/archive/replica/sync_parser.h>
#include <aofkit/archive/restore/snapshot_directory.h>
#include <aofkit/archive/restore/staged_directory.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

// A server that is busy with the snapshot sends a line end each second.
constexpr Duration kLongestSilence = 60s;
constexpr Duration kLookInterval = 100ms;

void receive_snapshot(Connection& link, const Sink& sink, const Progress& progress) {
  SyncParser parser;
  ByteCount received = 0;
  ByteCount size = 0;
  for (Duration silence{}; silence < kLongestSilence;) {
    if (progress) progress(received, size);
    std::string_view bytes = link.receive(kLookInterval);
    silence = bytes.empty() ? silence + kLookInterval : Duration{};
    for (auto event = parser.next(bytes); event != SyncParser::Event::needs_input;
         event = parser.next(bytes)) {
      if (event == SyncParser::Event::snapshot_ends) return;
      if (event == SyncParser::Event::continued) {
        link.fail("it offered to continue, but was asked for a snapshot");
      }
      if (event == SyncParser::Event::snapshot_begins) size = parser.snapshot_size().value_or(0);
      if (event != SyncParser::Event::snapshot_bytes) continue;
      sink(parser.bytes());
      received += parser.bytes().size();
    }
  }
  link.fail("timed out: it has sent nothing for " + format_duration(kLongestSilence));
}

}  // namespace

CopyResult backup_server(FileSystem& files, const Endpoint& server, const Path& destination,
                         const CopyOptions& options) {
  CopyResult result{.dir = files.resolve(destination)};
  require_vacant(files, result.dir);
  Client client{server};
  const auto info = ask_about(client);
  result.plan.steps = {"take a snapshot of " + server.label() + " over replication",
                       fmt::format("verify the copy, and publish it as {}", result.dir)};
  if (info && info->flag("cluster_enabled")) {
    result.plan.warnings.emplace_back(
        "this is one node of a cluster, so the copy holds only its shard; --cluster copies all of "
        "them");
  }
  if (options.dry_run) return result;

  Ownership ownership = nearest_ownership(files, result.dir);
  ownership.mode = 0600;
  const RdbSummary rdb = publish_snapshot(
      files, result.dir, {location_in(result.dir), Layout::multi_part, ownership},
      [&](const Sink& sink) {
        introduce(client, info);
        // A server that knows this keeps no later commands for us.
        client.call({"REPLCONF", "rdb-only", "1"});
        client.connection().send(encode_command({"PSYNC", "?", "-1"}));
        receive_snapshot(client.connection(), sink, options.progress);
        const Client hung_up = std::move(client);
      },
      options.progress);
  result.bytes = rdb.end.value();
  result.highest_db = rdb.highest_db;
  result.last_time = rdb.created;
  return result;
}

}  // namespace aofkit
