#include "tools/cli/view_json.h"

#include <aofkit/core/format.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/json.h>

namespace aofkit::cli {
namespace {

Json part_to_json(const Part& part) {
  Json object = entry_to_json(part.entry, part.type);
  object["format"] = to_string(part.format);
  object["size"] = part.info ? Json(part.size()) : Json();
  return object;
}

}  // namespace

Json view_to_json(const View& view) {
  Json object = {{"layout", to_string(view.layout)},
                 {"dir", json_of(view.location.dir)},
                 {"appenddirname", json_of(view.location.aof_dir.filename())},
                 {"appendfilename", json_of(view.location.name)},
                 {"archive", is_archive(view.manifest)},
                 {"size", total_size(view.parts)},
                 {"base", view.base() != nullptr ? part_to_json(*view.base()) : Json()},
                 {"incr", Json::array()},
                 {"history", Json::array()},
                 {"comments", comments_to_json(view.manifest.closing_comments)},
                 {"unlisted", json_of(view.unlisted)},
                 {"problems", problems_of(view)}};
  for (const Part& part : view.parts) {
    if (part.type == PartType::incr) object["incr"].push_back(part_to_json(part));
  }
  for (const Part& part : view.history) object["history"].push_back(part_to_json(part));
  return object;
}

Json ranges_to_json(const std::vector<TimeRange>& ranges) {
  Json array = Json::array();
  for (const TimeRange& range : ranges) {
    array.push_back({{"from", json_of(range.from)}, {"to", json_of(range.to)}});
  }
  return array;
}

Json kept_to_json(const KeptSeconds& kept) {
  Json array = Json::array();
  for (const auto& [second, tiers] : kept) {
    array.push_back({{"time", json_of(second)}, {"tiers", names_of(tiers)}});
  }
  return array;
}

std::vector<std::string> problems_of(const View& view) {
  std::vector<std::string> problems;
  if (view.manifest_error) problems.emplace_back(view.manifest_error->what());
  for (const Departure& departure : view.departures) {
    problems.push_back(
        fmt::format("{}: line {}: {}", view.location.manifest, departure.line, departure.what));
  }
  if (view.layout == Layout::multi_part && !view.manifest_info) {
    problems.push_back(fmt::format("{} is missing", view.location.manifest));
  }
  for (const Part& part : view.parts) {
    if (!part.info) problems.push_back(fmt::format("{} is missing", part.path));
  }
  // A server removes its own history as a matter of course.
  for (const Part& part : view.history) {
    if (!part.info && part.in_archive && !is_being_dropped(part.entry)) {
      problems.push_back(fmt::format("{} is missing from the history", part.path));
    }
  }
  for (const auto* parts : {&view.parts, &view.history}) {
    for (const Part& part : *parts) {
      if (part.info && is_known_damaged(part.entry)) {
        problems.push_back(fmt::format("aofd has found {} to be damaged", part.path));
      }
    }
  }
  return problems;
}

Json slots_to_json(const SlotRanges& slots) {
  Json array = Json::array();
  for (const SlotRange& range : slots) array.push_back({{"from", range.first}, {"to", range.last}});
  return array;
}

}  // namespace aofkit::cli
