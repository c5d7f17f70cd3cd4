#include <set>

#include <aofkit/archive/retention/thinning.h>
#include <aofkit/archive/store/ship/local_generation.h>
#include <aofkit/core/format.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/manifest/archive_keys.h>

namespace aofkit {
namespace {

std::string salt_for(const Part& base, std::span<const AgeRecipient> recipients) {
  std::vector<std::string> keys;
  for (const AgeRecipient& recipient : recipients) keys.push_back(recipient.public_key);
  std::ranges::sort(keys);
  return fmt::format("{} {} {} {}", base.entry.file, sealed_crc(base.entry).value_or(""),
                     keys_of(base.entry).taken.value_or(Duration{}).count(), fmt::join(keys, ""));
}

/// A checksum could confirm a guess at the data, and the rest matters only to the archive's writer.
Entry with_keys_for_a_store(const Entry& entry, const ArchiveKeys& keys) {
  Entry stripped = without_archive_keys(entry);
  add_keys(stripped, {.from = keys.from,
                      .to = keys.to,
                      .break_reason = keys.break_reason,
                      .gap = keys.gap,
                      .clock = keys.clock,
                      .step = keys.step,
                      .doubts = keys.doubts,
                      .source = keys.source,
                      .server = keys.server,
                      .taken = keys.taken,
                      .maker = keys.maker,
                      .loads = keys.loads,
                      .is_mended = keys.is_mended});
  return stripped;
}

LocalPart local_part_of(const Part& part, const ArchiveKeys& keys) {
  LocalPart local{part, Crc64::from_text(keys.crc.value_or("")), std::nullopt, false,
                  keys.damaged_from || !part.info};
  local.part.entry = with_keys_for_a_store(part.entry, keys);
  if (part.is_snapshot() || keys.is_mended) local.unmarked_reach.emplace();
  return local;
}

/// By their first files.
std::set<std::string> kept_by(const Tiers& tiers, const View& archive) {
  std::set<std::string> files;
  if (!tiers.is_set()) return files;
  const Chronology chronology = chronology_of(archive);
  const KeptSeconds kept = tier_seconds_in(shard_times_of(chronology).restorable, tiers,
                                           chronology.jumps(), wall_clock().now());
  for (const auto& each : kept) {
    files.insert(
        chronology.generations[chronology.period_at(each.first)->generation].front().entry.file);
  }
  return files;
}

}  // namespace

Fingerprint LocalGeneration::print_of(Crc64 crc) const {
  return Fingerprint{short_digest(salt + crc.text())};
}

std::optional<std::string> folder_for(const PartList& generation,
                                      std::span<const AgeRecipient> recipients) {
  if (generation.size() < 2 || !generation.front().is_snapshot() || !generation.front().info) {
    return std::nullopt;
  }
  return generation_folder(keys_of(generation.front().entry).from.value_or(UnixTime{}),
                           short_digest(salt_for(generation.front(), recipients)));
}

std::vector<LocalGeneration> local_generations_of(const View& archive,
                                                  std::span<const AgeRecipient> recipients,
                                                  const Tiers& tiers) {
  const std::set<std::string> kept = kept_by(tiers, archive);
  std::vector<LocalGeneration> all;
  std::optional<Predecessor> previous;
  const std::vector<PartList> generations = generations_of(archive);
  for (const PartList& parts : generations) {
    const auto folder = folder_for(parts, recipients);
    if (!folder) {
      previous.reset();
      continue;
    }
    LocalGeneration local{*folder,
                          salt_for(parts.front(), recipients),
                          {archive.location.name, archive.location.aof_dir.filename().string()},
                          previous};
    for (const Part& part : parts) {
      const ArchiveKeys keys = keys_of(part.entry);
      local.parts.push_back(local_part_of(part, keys));
      if (keys.step || keys.break_reason || keys.is_refused_as_it_is()) {
        local.is_plain_sequel = false;
      }
    }
    LocalPart& last = local.parts.back();
    last.is_open = &parts == &generations.back();
    previous = {local.folder, last.sealed_crc ? local.print_of(*last.sealed_crc) : Fingerprint{}};
    if (keys_of(parts.front().entry).is_thinned) previous.reset();
    local.is_kept_by_tier = kept.contains(parts.front().entry.file);
    all.push_back(std::move(local));
  }
  return all;
}

}  // namespace aofkit
