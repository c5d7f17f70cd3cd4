#include <thread>

#include <aofkit/aofdir/io/chunk_helpers.h>
#include <aofkit/aofdir/io/remote_file.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/aofdir/scan/parallel_scan.h>
#include <aofkit/aofdir/server/releases.h>

namespace aofkit {
namespace {

/// Whether the record or transaction that the pinned size cut through has been completed since.
bool is_completed_later(const Part& part, const File& file, const Tally& committed,
                        bool has_writer) {
  constexpr int kWaits = 10;
  for (int wait = 0;; ++wait) {
    const Offset end = whole(file).end;
    if (end != part.end() &&
        scan_committed(file, committed, end, {.until = part.end()}).stop == ScanStop::clean) {
      return true;
    }
    if (!has_writer || wait == kWaits) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds{10});
  }
}

void map_damage(const Part& part, const File& file, const ExamineOptions& options,
                Examination& found) {
  const auto version = found.rdb && found.rdb->version ? found.rdb->version : options.base_version;
  DamageMapper mapper{file, part.end(),
                      version && has(oldest_writer_of(*version), Feature::select_follows_multi)};
  for (CommittedScan scan = found.first; scan.stop != ScanStop::clean;) {
    const bool may_be_in_progress = options.is_last && scan.stop == ScanStop::ran_out;
    const bool has_writer =
        may_be_in_progress && part.files->is_open(part.path, Access::write) == Answer::yes;
    if (may_be_in_progress && is_completed_later(part, file, scan.committed, has_writer)) return;
    Damage damage = mapper.map(scan);
    if (has_writer && !damage.commands_follow) return;

    if (found.damage.size() + 1 >= options.max_damage && damage.span.end < part.end()) {
      damage.span.end = part.end();
      damage.unmapped = true;
    }
    Tally resumed = scan.committed;
    const bool took_a_command_back =
        damage.span.begin < resumed.end && read_bytes(file, damage.span.begin, 1) == "*";
    if (took_a_command_back) --resumed.commands;
    found.commands_before.push_back(resumed.commands);
    resumed.end = damage.span.end;
    resumed.last_record.reset();
    found.damage.push_back(std::move(damage));
    scan = scan_committed(file, resumed, part.end(), {.progress = options.progress});
    found.commands = scan.committed.commands;
  }
}

/// Only the trailing commands of a legacy file can be a tail, and these bytes may be its whole
/// dataset.
bool lost_its_start(const File& file, const Examination& found) {
  if (read_bytes(file, Offset{0}, 1) != std::string(1, '\0')) return false;
  bool has_data = false;
  read_in_pieces(file, found.damage.front().span, [&has_data](std::string_view piece) {
    has_data = has_data || piece.find_first_not_of('\0') != std::string_view::npos;
  });
  return has_data;
}

bool has_commands_at(const File& file, Offset at) {
  const std::string first = read_bytes(file, at, 1);
  return first == "*" || first == "#";
}

RdbSummary missing_rdb(const Part& part, const File& file) {
  if (part.size() == 0) return {.problem = "the file is empty"};
  const auto looks_like = foreign_start(file);
  return {.problem = looks_like ? "it is not an RDB: it looks like " + *looks_like
                                : "it starts with NUL bytes"};
}

}  // namespace

Db Examination::highest_db() const {
  return std::max(first.seen.highest_db, rdb ? rdb->highest_db : Db{});
}

std::uint64_t Examination::whole_commands() const {
  std::uint64_t whole = commands;
  for (const Damage& span : damage) whole += span.whole_commands;
  return whole;
}

Examination examine(const Part& part, const ExamineOptions& options) {
  const auto file = part.open();
  Examination found{.is_last = options.is_last};
  const std::string head =
      read_bytes(*file, Offset{0}, std::min<ByteCount>(part.size(), kRdbHeaderSize));
  const bool must_be_rdb = (part.is_dump || part.entry.file.ends_with(".rdb")) &&
                           !head.starts_with('*') && !head.starts_with('#');
  if (starts_like_rdb(head)) {
    found.rdb = walk_rdb_in_chunks(*file, part.end(), {options.now, options.progress},
                                   Sharing::for_reading(*file, part.size()), options.rdb_watch);
  } else if (must_be_rdb) {
    found.rdb = missing_rdb(part, *file);
  }
  if (found.has_bad_rdb()) return found;

  if (found.rdb) found.commands_begin = found.rdb->end;
  if (part.is_dump && found.rdb && !has_commands_at(*file, found.commands_begin)) {
    // A server reads no further, so the mark that `redis-cli --rdb -` leaves does no harm.
    found.first.committed.end = found.first.seen.end = found.commands_begin;
    return found;
  }
  found.first =
      scan_committed_in_parallel(*file, {.end = found.commands_begin}, part.end(),
                                 Sharing::for_reading(*file, part.end() - found.commands_begin),
                                 options.progress, options.make_watch);
  found.commands = found.first.committed.commands;
  if (found.first.stop == ScanStop::clean) return found;
  map_damage(part, *file, options, found);
  if (!found.damage.empty() && !found.rdb && found.first.seen.commands == 0) {
    found.foreign = part.is_legacy && lost_its_start(*file, found)
                        ? "one whose start, perhaps an RDB, was overwritten with NULs"
                        : foreign_start(*file);
  }
  return found;
}

bool holds_no_data(const Part& part) {
  if (!part.info || part.size() > 4 * kKiB) return false;
  const Examination found = examine(part);
  const bool rdb_is_empty = !found.rdb || (found.rdb->keys == 0 && found.rdb->functions == 0 &&
                                           found.rdb->problem.empty());
  return rdb_is_empty && found.is_sound() && found.commands == 0;
}

Instant time_of_data(const Part& part) {
  const Instant modified = part.info.value().modified;
  std::optional<UnixTime> created;
  if (part.format == PartFormat::rdb && (part.is_dump || part.is_snapshot())) {
    try_quietly([&] { created = rdb_creation_time(*part.open()); });
  }
  // The file's time is the finer one, where the two agree.
  return created && second_of(modified) != *created ? Instant{*created} : modified;
}

Part part_in(FileSystem& files, const File& file, Entry entry, PartType type) {
  return {.entry = std::move(entry),
          .type = type,
          .path = file.path(),
          .info = file.info(),
          .files = &files,
          .pinned = std::shared_ptr<const File>{std::shared_ptr<void>{}, &file}};
}

std::optional<RdbVersion> rdb_version_of(const Part* part) {
  if (part == nullptr || !part->info) return std::nullopt;
  const auto file = part->open();
  const RemoteFile* const remote = as_remote(*file);
  const bool is_at_hand = remote != nullptr && !remote->rdb_header().starts_with(kWrapperSignature);
  return parse_rdb_header(is_at_hand ? remote->rdb_header() : read_rdb_head(*file, kRdbHeaderSize));
}

}  // namespace aofkit
