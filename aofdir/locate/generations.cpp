#include <algorithm>
#include <map>

#include <aofkit/aofdir/locate/generations.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/edits.h>

namespace aofkit {

std::vector<PartList> generations_of(const View& view) {
  std::map<std::string_view, const Part*> by_name;
  for (const Part& part : view.history) by_name[part.entry.file] = &part;
  std::vector<Generation> listed = generations(view.manifest);
  listed.pop_back();

  std::vector<PartList> all;
  for (const Generation& generation : listed) {
    PartList parts;
    for (const Entry& entry : generation.entries()) parts.push_back(*by_name.at(entry.file));
    if (!is_being_dropped(parts.front().entry)) all.push_back(std::move(parts));
  }
  all.push_back(view.parts);
  return all;
}

bool is_whole(const PartList& generation) {
  return std::ranges::all_of(generation, [](const Part& part) { return part.info.has_value(); });
}

}  // namespace aofkit
