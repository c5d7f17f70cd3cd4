

#include "tools/aofd/http/status_json.h"

#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scratch/scratch_log.h>

#include "tools/aofd/health.h"
#include "tools/aofd/summary.h"
#include "tools/cli/command_spec.h"
#include "tools/cli/view_json.h"

namespace aofkit::cli {
namespace {

Json seconds_or_null(const std::optional<Instant>& instant) {
  return instant ? Json(as_seconds(instant->time_since_epoch())) : Json();
}

Json text_or_null(const std::string& text) { return text.empty() ? Json() : Json(text); }

/// The words that name it on a command line, and the start of one that lacks only the time.
Json commands_for(const Path& source, std::string_view flags = {}) {
  Location place;
  place.arguments = shell_word(source.string()) + std::string{flags};
  return {{"source_words", place.arguments},
          {"restore_command", Remedy{Cure::restore_to, place}.text()}};
}

Json timeline_to_json(const std::vector<GenerationSummary>& all) {
  constexpr std::size_t kMostListed = 1000;
  Json array = Json::array();
  for (const GenerationSummary& generation :
       std::span{all}.last(std::min(all.size(), kMostListed))) {
    array.push_back({{"file", json_of(generation.file)},
                     {"size", generation.size},
                     {"break", json_of(generation.break_reason)},
                     {"restorable", ranges_to_json(generation.restorable)}});
  }
  return array;
}

Json disk_to_json(const DaemonStatus& status) {
  const auto outlook = status.disk_outlook();
  if (!outlook) return {};
  return {{"growth_bytes_per_second", status.archive_growth->bytes_per_second},
          {"full_in_seconds", outlook->full_in ? Json(as_seconds(*outlook->full_in)) : Json()},
          {"levels_off_at", json_of(outlook->levels_off_at)}};
}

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
      {"restorable", ranges_to_json(contents ? contents->restorable : TimeSet{})},
      {"kept", kept_to_json(status.kept_in_archive())},
      {"damaged", ranges_to_json(contents ? contents->damaged : TimeSet{})},
      {"created", seconds_or_null(status.archive_created)},
      {"clock_skew_seconds", archive.clock_skew ? Json(archive.clock_skew->count()) : Json()}};
}

Json shipping_to_json(const DaemonStatus& status, std::size_t index) {
  const StoreStatus& store = status.stores[index];
  return {{"url", json_of(store.url)},
          {"healthy", problems_of_store(status, index).empty()},
          {"encrypted", store.is_encrypted},
          {"problem", text_or_null(store.problem)},
          {"lag_bytes", json_of(store.lag_bytes)},
          {"lag_seconds", as_seconds(status.store_lag(store))},
          {"last_success", store.last_success ? seconds_or_null(store.last_success->now) : Json()},
          {"other_writer", store.has_rival},
          {"read_back", store.misread.empty()},
          {"restorable", ranges_to_json(store.times.restorable)},
          {"kept", kept_to_json(store.times.kept())},
          {"damaged", ranges_to_json(store.damaged)}};
}

/// `store` is the first of `stores`.
Json stores_to_json(const DaemonStatus* status, bool has_commands) {
  Json all = Json::array();
  for (std::size_t index = 0; status != nullptr && index < status->stores.size(); ++index) {
    const StoreStatus& store = status->stores[index];
    all.push_back(shipping_to_json(*status, index));
    if (has_commands) {
      all.back().update(commands_for(store.url, store.is_encrypted ? " --identity KEY-FILE" : ""));
    }
  }
  return {{"store", all.empty() ? Json() : all.front()}, {"stores", all}};
}

Json rewrite_to_json(const DaemonStatus& status) {
  const RewriteStatus& rewrite = status.rewrite;
  return {{"completed", status.directory.rewrites},
          {"in_progress", rewrite.in_progress.value_or(false)},
          {"consecutive_failures", rewrite.consecutive_failures},
          {"failures", rewrite.failures},
          {"last_success", seconds_or_null(rewrite.last_success)},
          {"backoff_seconds", as_seconds(rewrite.delay)},
          {"next_try", seconds_or_null(rewrite.next_try)},
          {"held_back_by", text_or_null(rewrite.held_back_by)},
          {"last_failure", text_or_null(without_error_replies(rewrite.last_failure))}};
}

Json last_drill_to_json(const DrillRecord& last) {
  Json faults = Json::array();
  for (const DrillFault& fault : last.faults) {
    faults.push_back({{"shard", text_or_null(fault.shard)},
                      {"generation", fault.generation.empty() ? Json() : json_of(fault.generation)},
                      {"in_store", fault.is_in_store},
                      {"message", fault.text}});
  }
  return {{"kind", last.is_drill ? "drill" : "checksums"},
          {"ok", last.faults.empty()},
          {"finished", seconds_or_null(last.finished)},
          {"seconds", as_seconds(last.took)},
          {"verified", last.verified},
          {"skipped", last.skipped},
          {"faults", faults}};
}

Json drills_to_json(const DrillStatus& drill) {
  const LastLoad* const load =
      drill.last && drill.last->last_load ? &*drill.last->last_load : nullptr;
  return {
      {"every_seconds", drill.drill_every ? Json(as_seconds(*drill.drill_every)) : Json()},
      {"in_progress", drill.is_running},
      {"waiting_for", text_or_null(drill.waiting_for)},
      {"next", seconds_or_null(drill.next)},
      {"last", drill.last ? last_drill_to_json(*drill.last) : Json()},
      {"last_load", load != nullptr ? Json{{"time", seconds_or_null(load->at)},
                                           {"keys", load->keys},
                                           {"recovery_seconds", as_seconds(load->recovery_time)}}
                                    : Json()}};
}

Json summary_to_json(const Summary& summary) {
  const auto word_for = [](Mood mood) {
    constexpr std::array kWords{"good", "plain", "warning", "bad"};
    return kWords.at(static_cast<std::size_t>(mood));
  };
  Json lines = Json::array();
  for (const SummaryLine& line : summary.lines) {
    lines.push_back({{"topic", line.topic}, {"text", line.text}, {"mood", word_for(line.mood)}});
  }
  return {{"protected", summary.is_protected},
          {"mood", word_for(summary.mood)},
          {"verdict", summary.verdict},
          {"reasons", summary.reasons},
          {"lines", lines}};
}

Json shard_to_json(const ShardStatus& shard) {
  const ShardRecord& record = shard.standing.record;
  const auto& own = shard.own;
  const std::vector<std::string> problems = texts_of(problems_of_shard(shard));
  Json object{{"name", record.name},
              {"primary", json_of(record.address.text())},
              {"slots", slots_to_json(record.slots)},
              {"healthy", own && problems.empty()},
              {"problems", problems},
              {"rewrite", own ? rewrite_to_json(*own) : Json()},
              {"archiving", own ? archive_to_json(*own, *own->archive) : Json()}};
  object.update(stores_to_json(own ? &*own : nullptr, false));
  return object;
}

Json server_to_json(const NamedStatus& named) {
  const DaemonStatus& status = *named.status;
  const DirectoryStatus& directory = status.directory;
  Json object =
      directory.view ? view_to_json(*directory.view) : Json{{"layout", to_string(Layout::empty)}};
  const std::vector<std::string> problems = texts_of(problems_in(status));
  const auto growth = status.growth();
  object.update({{"version", version()},
                 {"healthy", problems.empty()},
                 {"problems", problems},
                 {"warnings", texts_of(warnings_in(status))},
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
  object.update(stores_to_json(&status, true));
  if (status.archive) {
    object["archiving"].update({{"dir", json_of(status.archive_dir)},
                                {"timeline", status.contents && !status.cluster
                                                 ? timeline_to_json(status.contents->timeline)
                                                 : Json::array()},
                                {"disk", disk_to_json(status)}});
    object["archiving"].update(commands_for(status.archive_dir));
  }
  object["drill"] = status.drill ? drills_to_json(*status.drill) : Json();
  object["summary"] = summary_to_json(summary_of(status));
  object["rewrite_summary"] = summary_to_json(rewrite_summary_of(status));
  object["rewrite_summary"].erase("protected");
  object["now"] = seconds_or_null(status.now.now);
  object["shards"] = status.cluster ? Json::array() : Json();
  for (const ShardStatus& shard : status.shards) object["shards"].push_back(shard_to_json(shard));
  object["name"] = text_or_null(named.name);
  object["labels"] = named.labels;
  return object;
}

}  // namespace

std::string status_to_json(const NamedStatus& server) {
  return json_text(server_to_json(server)) + '\n';
}

std::string status_to_json(const std::vector<NamedStatus>& servers,
                           std::vector<std::string> warnings) {
  const std::vector<std::string> problems = texts_about(servers, problems_in);
  std::ranges::move(texts_about(servers, warnings_in), std::back_inserter(warnings));
  Json object{{"version", version()},
              {"healthy", problems.empty()},
              {"problems", problems},
              {"warnings", warnings},
              {"summary", summary_to_json(summary_of_all(servers, summary_of))},
              {"rewrite_summary", summary_to_json(summary_of_all(servers, rewrite_summary_of))},
              {"now", seconds_or_null(wall_clock().now())},
              {"servers", Json::array()}};
  object["rewrite_summary"].erase("protected");
  for (const NamedStatus& server : servers) {
    Json own = server_to_json(server);
    // These grow with the history, and the server's own route has them.
    for (const char* const field : {"incr", "history"}) own.erase(field);
    if (server.status->archive) own["archiving"].erase("timeline");
    object["servers"].push_back(std::move(own));
  }
  return json_text(object) + '\n';
}

std::string activity_to_json(const Activity& activity) {
  const auto to_json = [](const WriteCounts& counts) {
    return Json{{"from", json_of(counts.from)},
                {"writes", counts.writes},
                {"deletes", counts.deletes},
                {"flushes", counts.flushes}};
  };
  Json columns = Json::array();
  for (const WriteCounts& counts : activity.columns) columns.push_back(to_json(counts));
  return json_text(
             {{"complete", activity.is_complete},
              {"problem", text_or_null(activity.problem)},
              {"step_seconds", activity.step.count()},
              {"columns", columns},
              {"most_deletes", activity.most_deletes ? to_json(*activity.most_deletes) : Json()},
              {"last_flush", json_of(activity.last_flush)}},
             -1) +
         '\n';
}

std::optional<std::string> manifest_to_json(const DaemonStatus& status) {
  if (!status.directory.view) return std::nullopt;
  Json object = view_to_json(*status.directory.view);
  object["in_use"] = status.directory.in_use == Answer::yes;
  return json_text(object) + '\n';
}

}  // namespace aofkit::cli
