#include <algorithm>

#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/archive/restore/chosen_command.h>
#include <aofkit/archive/restore/omissions.h>
#include <aofkit/archive/timeline/continuity.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit {
namespace {

void omit(const View& view, const std::vector<PartList>& generations, CommandPlace at,
          const Progress& progress, RestorePoint& point) {
  const bool is_kept =
      at.generation < generations.size() && at.part < generations[at.generation].size();
  const bool is_in_last =
      at.generation + 1 == generations.size() && at.part + 1 == generations.back().size();
  if (!is_kept || (is_in_last && point.cut && at.offset >= *point.cut)) {
    refuse_choice(view, "a command to leave out comes after the restore point");
  }
  const Approach found = approach(view, generations[at.generation], at.part, at.offset, progress);
  const std::string& file = generations[at.generation][at.part].entry.file;
  if (!found.command) {
    refuse_choice(view, fmt::format("no command starts at {}:{}", printable(file), at.offset));
  }
  if (found.steers) {
    refuse_choice(view,
                  found.command->text + " cannot be left out; name each command that it governs");
  }
  std::vector<Span>& spans = point.omitted[file];
  if (!spans.empty() && spans.back().begin == at.offset) return;
  spans.push_back({at.offset, found.command_end});
  point.chosen.push_back(*found.command);
}

}  // namespace

void leave_out(const View& view, const CopyOptions& options, RestorePoint& point) {
  std::vector<PartList> generations = generations_of(view);
  std::vector<CommandPlace> places;
  places.reserve(options.without.size() + 1);
  for (const BeforePosition& position : options.without) {
    places.push_back(place_of(view, generations, position));
  }
  generations.resize(place_of(view, generations, {point.parts.front().entry.file}).generation + 1);
  generations.back() = point.parts;
  if (options.without_last) {
    places.push_back(find_last(view, generations, point.cut, *options.without_last,
                               options.progress, point.warnings));
  }
  std::ranges::sort(places, {}, [](const CommandPlace& at) {
    return std::tuple{at.generation, at.part, at.offset};
  });
  for (const CommandPlace& place : places) omit(view, generations, place, options.progress, point);

  const std::size_t first = places.front().generation;
  point.parts = generations[first];
  for (std::size_t next = first + 1; next < generations.size(); ++next) {
    if (const auto gap = gap_between(generations[next - 1], generations[next])) {
      throw Error(
          ErrorKind::refused,
          "a gap follows the command, so that not all later writes can be replayed: " + *gap,
          {.file = view.location.dir,
           .advice = "end before the gap with --to, or put chosen keys back with: " +
                     Remedy{Cure::recover, view.location}.text()});
    }
    point.parts.insert(point.parts.end(), generations[next].begin() + 1, generations[next].end());
  }
  require_present(view, point.parts);
  if (first + 1 < generations.size() && !is_archive(view.manifest)) {
    point.warnings.emplace_back(kUnrecordedGaps);
  }
  point.description += point.omitted.size() == 1 && point.omitted.begin()->second.size() == 1
                           ? ", without that command"
                           : ", without those commands";
  point.warnings.emplace_back(
      "the later commands ran on the data as it was after the mistake; they are replayed as they "
      "were sent, not as they would have been without it");
}

}  // namespace aofkit
