

#include "tools/aofd/http/status_json.h"

#include "tools/aofd/health.h"
#include "tools/cli/command_spec.h"
#include "tools/cli/view_json.h"

namespace aofkit::cli {
namespace {

Json seconds_or_null(const std::optional<Instant>& instant) {
  return instant ? Json(as_seconds(instant->time_since_epoch())) : Json();
}

Json text_or_null(const std::string& text) { return text.empty() ? Json() : Json(text); }

Json archive_to_json(const DaemonStatus& status, const ArchiveStatus& archive) {
  const auto& contents = status.contents;
  return {
      {"healthy", archive_problems_in(status).empty()},
      {"connected", archive.is_connected ? Json(*archive.is_connected) : Json()},
      {"lag_bytes", json_of(archive.lag_bytes)},
      {"lag_seconds", as_seconds(status.archive_lag())},
      {"last_success", archive.last_success ? seconds_or_null(archive.last_success->now) : Json()},
      {"size", contents ? Json(contents->size) : Json()},
      {"free_bytes", json_of(status.archive_free_bytes)},
      {"generations", contents ? Json(contents->generations) : Json()},
      {"gaps", contents ? Json(contents->gaps) : Json()},
      {"restorable", ranges_to_json(contents.value_or(ArchiveContents{}).restorable)},
      {"created", seconds_or_null(status.archive_created)},
      {"clock_skew_seconds", archive.clock_skew ? Json(archive.clock_skew->count()) : Json()}};
}

Json shipping_to_json(const DaemonStatus& status, const ShippingStatus& store) {
  return {{"url", json_of(store.url)},
          {"healthy", store_problems_in(status).empty()},
          {"encrypted", store.is_encrypted},
          {"problem", text_or_null(store.problem)},
          {"lag_bytes", json_of(store.lag_bytes)},
          {"lag_seconds", as_seconds(status.store_lag())},
          {"last_success", store.last_success ? seconds_or_null(store.last_success->now) : Json()},
          {"other_writer", store.has_rival}};
}

Json rewrite_to_json(const DaemonStatus& status) {
  const RewriteStatus& rewrite = status.rewrite;
  return {{"completed", status.directory.rewrites},
          {"in_progress", rewrite.in_progress.value_or(false)},
          {"consecutive_failures", rewrite.consecutive_failures},
          {"backoff_seconds", as_seconds(rewrite.delay)},
          {"next_try", seconds_or_null(rewrite.next_try)},
          {"held_back_by", text_or_null(rewrite.held_back_by)},
          {"last_failure", text_or_null(rewrite.last_failure)}};
}

Json shard_to_json(const ShardStatus& shard) {
  const ShardRecord& record = shard.standing.record;
  const auto& own = shard.own;
  std::vector<std::string> problems = own ? problems_in(*own) : std::vector<std::string>{};
  if (!shard.standing.problem.empty()) problems.push_back(shard.standing.problem);
  return {{"name", record.name},
          {"primary", json_of(record.address.text())},
          {"slots", slots_to_json(record.slots)},
          {"healthy", own && problems.empty()},
          {"problems", problems},
          {"rewrite", own ? rewrite_to_json(*own) : Json()},
          {"archiving", own ? archive_to_json(*own, *own->archive) : Json()},
          {"store", own && own->store ? shipping_to_json(*own, *own->store) : Json()}};
}

}  // namespace

std::string status_to_json(const DaemonStatus& status) {
  const DirectoryStatus& directory = status.directory;
  Json object =
      directory.view ? view_to_json(*directory.view) : Json{{"layout", to_string(Layout::empty)}};
  const std::vector<std::string> problems = problems_in(status);
  const auto growth = status.growth();
  object.update({{"version", version()},
                 {"healthy", problems.empty()},
                 {"problems", problems},
                 {"warnings", warnings_in(status)},
                 {"in_use", directory.in_use == Answer::yes},
                 {"growth_percent", growth ? Json(*growth) : Json()},
                 {"free_bytes", json_of(directory.free_bytes)},
                 {"stale_temp_bytes", json_of(directory.stale_temp_bytes)}});
  object["rewrite"] = rewrite_to_json(status);
  const auto& server = status.server;
  object["server"] = server ? Json{{"connected", server->is_connected},
                                   {"owner", server->is_owner},
                                   {"loading", server->is_loading}}
                            : Json();
  object["archiving"] = status.archive ? archive_to_json(status, *status.archive) : Json();
  object["store"] = status.store ? shipping_to_json(status, *status.store) : Json();
  object["shards"] = status.cluster ? Json::array() : Json();
  for (const ShardStatus& shard : status.shards) object["shards"].push_back(shard_to_json(shard));
  return json_text(object) + '\n';
}

std::optional<std::string> manifest_to_json(const DaemonStatus& status) {
  if (!status.directory.view) return std::nullopt;
  Json object = view_to_json(*status.directory.view);
  object["in_use"] = status.directory.in_use == Answer::yes;
  return json_text(object) + '\n';
}

}  // namespace aofkit::cli
