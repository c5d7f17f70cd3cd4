#pragma once

#include "tools/aofd/fleet.h"

namespace aofkit::cli {

struct RouteAnswer {
  unsigned code = 200;
  std::string body;
  std::string_view type = "text/plain; charset=utf-8";
  std::string location;  ///< Of a redirect.
};

/// For a route that never waits. Nothing for any other.
std::optional<RouteAnswer> answer_probe(const Fleet& fleet, std::string_view path);

/// It may wait some seconds for a status. From any thread.
RouteAnswer answer_route(const Fleet& fleet, std::string_view path);

}  // namespace aofkit::cli
