#include <algorithm>

#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scan/checksums.h>
#include <aofkit/aofdir/scan/soundness.h>
#include <aofkit/core/format.h>

namespace aofkit {

PartRange range_of(const Part& part, const Examination& found) {
  return {part,
          found.sound_end(),
          found.highest_db(),
          found.commands_begin,
          found.rdb && found.rdb->imports_slots,
          found.commands,
          found.rdb && found.rdb->problem.empty(),
          {},
          found.rdb ? found.rdb->keys : 0,
          found.rdb ? found.rdb->used_memory : std::nullopt};
}

void require_sound(const Examination& found, const Part& part, const Operand& operand,
                   TornEnd torn_end) {
  const std::string check = Remedy{Cure::check, operand}.text();
  if (found.has_bad_rdb()) {
    throw Error(ErrorKind::damaged, "the RDB is damaged: " + found.rdb->problem,
                {.file = part.path, .offset = found.rdb->end, .advice = check});
  }
  const bool is_torn_end = found.has_only_torn_end() && !part.is_snapshot();
  if (found.damage.empty() || (is_torn_end && torn_end == TornEnd::leave_out)) return;
  const Damage& damage = found.damage.front();
  throw Error(is_torn_end && found.ends_the_data ? ErrorKind::mendable : ErrorKind::damaged,
              found.foreign ? "it is not an AOF: it looks like " + *found.foreign : damage.cause,
              {.file = part.path,
               .offset = damage.span.begin,
               .advice = is_torn_end && found.ends_the_data ? Remedy{Cure::repair, operand}.text()
                                                            : check});
}

std::string torn_end_left_out(const Part& part, Offset from) {
  return fmt::format("the torn end of {} is left out, from offset {}", part.path, from);
}

Examination examine_among(const std::vector<Part>& parts, std::size_t index,
                          const Progress& progress) {
  Examination found = examine(parts[index], {.base_version = rdb_version_of(&parts.front()),
                                             .is_last = index + 1 == parts.size(),
                                             .max_damage = 1,
                                             .progress = progress});
  const auto later = std::span{parts}.subspan(index + 1);
  found.ends_the_data = !found.damage.empty() && std::ranges::all_of(later, [](const Part& part) {
    return part.size() == 0;
  });
  return found;
}

std::vector<PartRange> require_sound_ranges(const std::vector<Part>& parts, const Operand& operand,
                                            TornEnd torn_end, const Progress& progress) {
  const ByteCount total = total_size(parts);
  std::vector<PartRange> ranges;
  ByteCount done = 0;
  for (const Part& part : parts) {
    const Examination found = examine_among(parts, ranges.size(), part_of(progress, done, total));
    require_sound(found, part, operand, found.is_last ? torn_end : TornEnd::refuse);
    require_checksums(part, *part.open(), operand);
    ranges.push_back(range_of(part, found));
    done += part.size();
  }
  return ranges;
}

}  // namespace aofkit
