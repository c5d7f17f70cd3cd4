#include <aofkit/aofdir/scan/checksums.h>
#include <aofkit/aofdir/scan/marks.h>
#include <aofkit/aofdir/scan/soundness.h>
#include <aofkit/archive/writer/generation_damage.h>
#include <aofkit/core/format.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

void require_intact(const View& archive, std::size_t index, const Progress& progress) {
  const Part& part = archive.parts[index];
  const Examination found = examine_among(archive.parts, index, progress);
  const bool may_be_in_progress = found.is_last && found.first.stop == ScanStop::ran_out;
  require_sound(found, part, archive.location,
                may_be_in_progress ? TornEnd::leave_out : TornEnd::refuse);
  require_checksums(part, *part.open(), archive.location, progress);
}

}  // namespace

std::optional<GenerationDamage> find_generation_damage(const View& archive,
                                                       const Progress& progress) {
  for (std::size_t index = 0; index < archive.parts.size(); ++index) {
    const Part& part = archive.parts[index];
    if (!part.info) return damage_in(part, "it is missing");
    try {
      require_intact(archive, index, progress);
    } catch (const Error& error) {
      const bool is_in_the_file = error.kind() == ErrorKind::damaged ||
                                  error.kind() == ErrorKind::mendable ||
                                  error.context().system == std::errc::io_error;
      if (!is_in_the_file) throw;
      return damage_in(part, error.cause());
    }
  }
  return std::nullopt;
}

GenerationDamage damage_in(const Part& part, std::string cause) {
  GenerationDamage damage{part.entry.file, {}, std::move(cause)};
  if (!part.info || part.is_snapshot()) return damage;
  try_quietly([&] {
    const MarkScan marks = scan_marks(*part.open(), part.end());
    if (marks.last && marks.last->through) damage.from = second_of(*marks.last->through);
  });
  return damage;
}

bool note_damage(Manifest& manifest, const GenerationDamage& damage) {
  Entry* damaged = manifest.base && manifest.base->file == damage.file ? &*manifest.base : nullptr;
  for (Entry& incr : manifest.incrs) {
    if (incr.file == damage.file) damaged = &incr;
  }
  if (damaged != nullptr) add_keys(*damaged, {.damaged_from = damage.from});
  return damaged != nullptr;
}

std::string describe(const GenerationDamage& damage) {
  return fmt::format("{} of the current generation is damaged: {}; a new base will follow",
                     printable(damage.file), damage.cause);
}

}  // namespace aofkit
