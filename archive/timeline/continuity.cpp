#include <aofkit/archive/timeline/continuity.h>
#include <aofkit/core/format.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {

std::optional<std::string> gap_between(const PartList& earlier, const PartList& later) {
  for (const Part& part : earlier) {
    const ArchiveKeys keys = keys_of(part.entry);
    if (!part.info) return printable(part.entry.file) + " is missing";
    if (keys.is_mended || keys.damaged_from) return printable(part.entry.file) + " was damaged";
  }
  if (earlier.empty() || later.empty()) return "a generation has no files";
  const std::string base = printable(later.front().entry.file);
  if (const auto reason = keys_of(later.front().entry).break_reason) {
    return fmt::format("{} does not continue the generation before it ({})", base,
                       to_string(*reason));
  }
  if (keys_of(earlier.front().entry).is_thinned) {
    return fmt::format("the history before {} has been thinned", base);
  }
  const Part& last = earlier.back();
  if (later.size() > 1 && !last.is_snapshot() && !last.is_legacy &&
      later[1].entry.seq != last.entry.seq + 1) {
    return fmt::format("the commands between {} and {} are no longer kept",
                       printable(last.entry.file), base);
  }
  return std::nullopt;
}

}  // namespace aofkit
