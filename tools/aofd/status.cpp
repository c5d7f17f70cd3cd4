#include "tools/aofd/status.h"

#include "tools/cli/command_spec.h"
#include "tools/cli/view_json.h"

namespace aofkit::cli {
namespace {

Json seconds_or_null(const std::optional<Instant>& instant) {
  return instant ? Json(as_seconds(instant->time_since_epoch())) : Json();
}

Json archive_to_json(const DaemonStatus& status, const ArchiveStatus& archive) {
  return {{"healthy", archive.problem.empty()},
          {"connected", archive.is_connected ? Json(*archive.is_connected) : Json()},
          {"lag_bytes", json_of(archive.lag_bytes)},
          {"lag_seconds", status.archive_lag_seconds()},
          {"last_success", seconds_or_null(archive.last_success)},
          {"size", status.contents.size},
          {"free_bytes", json_of(status.contents.free_bytes)},
          {"generations", status.contents.generations},
          {"gaps", status.contents.gaps},
          {"restorable", ranges_to_json(status.contents.restorable)}};
}

}  // namespace

std::vector<std::string> DaemonStatus::problems() const {
  std::vector<std::string> found;
  if (!directory.problem.empty()) found.push_back("directory: " + directory.problem);
  if (server && !server->problem.empty()) found.push_back("server: " + server->problem);
  if (archive && !archive->problem.empty()) found.push_back("archive: " + archive->problem);
  // A disk that hangs reports no error.
  constexpr double kStalledAfterSeconds = 30;
  if (archive && archive->problem.empty() && archive_lag_seconds() > kStalledAfterSeconds) {
    found.emplace_back("archive: it is more than 30s behind");
  }
  return found;
}

double DaemonStatus::archive_lag_seconds() const {
  const Instant complete_at = archive ? archive->last_success.value_or(started) : now;
  return std::max(as_seconds(now - complete_at), 0.0);
}

std::string status_to_json(const DaemonStatus& status) {
  const DirectoryStatus& directory = status.directory;
  const RewriteStatus& rewrite = status.rewrite;
  Json object =
      directory.view ? view_to_json(*directory.view) : Json{{"layout", to_string(Layout::empty)}};
  object.update({{"version", version()},
                 {"healthy", status.problems().empty()},
                 {"problems", status.problems()},
                 {"in_use", directory.in_use},
                 {"growth_percent", status.growth()},
                 {"free_bytes", json_of(directory.free_bytes)},
                 {"stale_temp_bytes", directory.stale_temp_bytes}});
  object["rewrite"] = {
      {"completed", directory.rewrites},
      {"in_progress", rewrite.in_progress},
      {"consecutive_failures", rewrite.consecutive_failures},
      {"backoff_seconds", as_seconds(rewrite.delay)},
      {"next_try", seconds_or_null(rewrite.next_try)},
      {"held_back_by", rewrite.held_back_by.empty() ? Json() : Json(rewrite.held_back_by)}};
  const auto& server = status.server;
  object["server"] = server ? Json{{"connected", server->is_connected},
                                   {"owner", server->is_owner},
                                   {"loading", server->is_loading}}
                            : Json();
  object["archiving"] = status.archive ? archive_to_json(status, *status.archive) : Json();
  return json_text(object) + '\n';
}

std::optional<std::string> manifest_to_json(const DaemonStatus& status) {
  if (!status.directory.view) return std::nullopt;
  Json object = view_to_json(*status.directory.view);
  object["in_use"] = status.directory.in_use;
  return json_text(object) + '\n';
}

}  // namespace aofkit::cli
