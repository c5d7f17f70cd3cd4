#include <algorithm>
#include <limits>

#include <aofkit/core/error.h>
#include <aofkit/manifest/edits.h>
#include <aofkit/manifest/names.h>

namespace aofkit {
namespace {

/// History lines do not say what a part was, but only a base can have a free-form name.
PartType former_type(const Entry& entry) {
  const auto name = parse_part_name(entry.file);
  return name ? name->type : PartType::base;
}

}  // namespace

Seq next_seq(const Manifest& manifest, PartType type) {
  Seq highest{0};
  manifest.for_each([&](const Entry& entry, PartType listed_as) {
    if ((listed_as == PartType::history ? former_type(entry) : listed_as) == type) {
      highest = std::max(highest, entry.seq);
    }
  });
  // The margin lets callers step over names that are taken.
  if (highest > Seq{std::numeric_limits<std::int64_t>::max()} - (std::int64_t{1} << 32U)) {
    throw Error(ErrorKind::refused, "the manifest's part numbers are about to overflow",
                {.advice = "renumber the manifest's seq values from 1"});
  }
  return highest + 1;
}

Manifest with_base(Manifest manifest, Entry base) {
  if (manifest.base) manifest.history.insert(manifest.history.begin(), *manifest.base);
  manifest.base = std::move(base);
  return manifest;
}

Manifest with_incrs_retired(Manifest manifest, Seq first_kept) {
  const auto kept = std::ranges::lower_bound(manifest.incrs, first_kept, {}, &Entry::seq);
  manifest.history.insert(manifest.history.begin(), manifest.incrs.begin(), kept);
  manifest.incrs.erase(manifest.incrs.begin(), kept);
  return manifest;
}

Manifest without_files(Manifest manifest, const std::set<std::string>& files) {
  const auto leaves = [&files](const Entry& entry) { return files.contains(entry.file); };
  std::vector<std::string> orphaned;
  manifest.for_each([&](const Entry& entry, PartType /*type*/) {
    if (leaves(entry)) {
      orphaned.insert(orphaned.end(), entry.comments.begin(), entry.comments.end());
    }
  });
  manifest.closing_comments.insert(manifest.closing_comments.begin(), orphaned.begin(),
                                   orphaned.end());
  if (manifest.base && leaves(*manifest.base)) manifest.base.reset();
  std::erase_if(manifest.history, leaves);
  std::erase_if(manifest.incrs, leaves);
  return manifest;
}

Manifest without_history(Manifest manifest, const std::set<std::string>& files) {
  Manifest rest = without_files(
      {.history = manifest.history, .closing_comments = manifest.closing_comments}, files);
  manifest.history = std::move(rest.history);
  manifest.closing_comments = std::move(rest.closing_comments);
  return manifest;
}

std::vector<Entry> Generation::entries() const {
  std::vector<Entry> all = incrs;
  if (base) all.insert(all.begin(), *base);
  return all;
}

std::vector<Generation> generations(const Manifest& manifest) {
  std::vector<Generation> newest_first{{manifest.base, manifest.incrs}};
  bool open = false;
  for (const Entry& entry : manifest.history) {
    const bool is_incr = former_type(entry) == PartType::incr;
    if (!open || (is_incr && entry.seq <= newest_first.back().incrs.back().seq)) {
      newest_first.emplace_back();
    }
    if (is_incr) {
      newest_first.back().incrs.push_back(entry);
    } else {
      newest_first.back().base = entry;
    }
    open = is_incr;
  }
  std::ranges::reverse(newest_first);
  return newest_first;
}

}  // namespace aofkit
