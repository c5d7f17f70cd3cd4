#include "tools/aofd/http/routes.h"

#include <aofkit/core/format.h>

#include "tools/aofd/health.h"
#include "tools/aofd/http/metrics.h"
#include "tools/aofd/http/page.h"
#include "tools/aofd/http/status_json.h"

namespace aofkit::cli {
namespace {

constexpr std::string_view kJsonType = "application/json";
constexpr std::string_view kServerRoutes = "/servers/";

RouteAnswer no_such_route() {
  return {
      404,
      "the routes are /, /status, /activity, /manifest, /healthz, /metrics, /livez and /readyz; "
      "those of one of several servers are under /servers/NAME/\n"};
}

/// `name` is nothing for all of several servers.
RouteAnswer answer_about(const Fleet& fleet, const std::optional<std::string>& name,
                         std::string_view route) {
  if (const auto file = page_file_at(route)) return {200, std::string{file->content}, file->type};
  if (route == "/activity" && name) {
    const auto activity = fleet.activity(*name);
    return activity ? RouteAnswer{200, activity_to_json(*activity), kJsonType} : no_such_route();
  }
  if (route != "/status" && route != "/metrics" && route != "/healthz" &&
      (route != "/manifest" || !name)) {
    return no_such_route();
  }
  const std::vector<NamedStatus> servers = fleet.statuses(name);
  if (servers.empty()) return no_such_route();
  // The workers wait together but work in turn, so that HTTP takes one core at most.
  static std::mutex turn;
  const std::scoped_lock lock{turn};
  const DaemonStatus& first = *servers.front().status;
  if (route == "/status") {
    return {200, name ? status_to_json(servers.front()) : status_to_json(servers, fleet.warnings()),
            kJsonType};
  }
  if (route == "/manifest") {
    const auto manifest = manifest_to_json(first);
    return {manifest ? 200U : 503U,
            manifest.value_or("{\"error\": \"there is no AOF to watch\"}\n"), kJsonType};
  }
  if (route == "/metrics") {
    // Old figures would keep the alerts quiet, and a failed scrape does not.
    return {name && first.is_stale ? 503U : 200U, status_to_metrics(servers),
            "text/plain; version=0.0.4; charset=utf-8"};
  }
  const std::vector<std::string> problems =
      name ? texts_of(problems_in(first)) : texts_about(servers, problems_in);
  if (problems.empty()) return {200, "ok\n"};
  return {503, fmt::format("{}\n", fmt::join(problems, "\n"))};
}

}  // namespace

std::optional<RouteAnswer> answer_probe(const Fleet& fleet, std::string_view path) {
  if (path != "/livez" && path != "/readyz") return std::nullopt;
  if (path == "/livez" || fleet.is_ready()) return {{200, "ok\n"}};
  return {{503, "aofd is starting or stopping\n"}};
}

RouteAnswer answer_route(const Fleet& fleet, std::string_view path) {
  if (!fleet.has_names()) return answer_about(fleet, "", path);
  if (!path.starts_with(kServerRoutes)) return answer_about(fleet, std::nullopt, path);
  path.remove_prefix(kServerRoutes.size());
  const std::string name{path.substr(0, path.find('/'))};
  if (!fleet.has_server(name)) return {404, "this aofd has no server of that name\n"};
  // The page names its files relative to itself.
  if (name == path) return {.code = 301, .location = name + '/'};
  return answer_about(fleet, name, path.substr(name.size()));
}

}  // namespace aofkit::cli
