#include <aofkit/aofdir/write/replication_offset.h>
#include <aofkit/core/text.h>

namespace aofkit {

void carry_replication_offset(const OwnedDirectory& directory, Entry& next_incr, bool stays_empty) {
  if (directory.manifest().incrs.empty()) return;
  const Entry& last = directory.manifest().incrs.back();
  const auto start = parse_number<std::uint64_t>(last.get("startoffset").value_or(""));
  if (!start) return;
  // Only a clean stop leaves this. Otherwise the server goes by the file's size.
  const auto end = last.get("endoffset");
  const auto info = directory.files().info(directory.path_of(last.file));
  next_incr.set("startoffset",
                end.value_or(std::to_string(*start + info.value_or(FileInfo{}).size)));
  if (end && stays_empty) next_incr.set("endoffset", *end);
}

}  // namespace aofkit
