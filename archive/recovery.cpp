#include <algorithm>

#include <aofkit/aofdir/discovery.h>
#include <aofkit/aofdir/io/staged_file.h>
#include <aofkit/aofdir/verify.h>
#include <aofkit/archive/recovery.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/archive_keys.h>
#include <aofkit/manifest/edits.h>
#include <aofkit/manifest/temp_names.h>

namespace aofkit {
namespace {

/// A part that was made for the next commit, which never came.
void remove_unlisted_successors(OwnedDirectory& directory, const View& view) {
  FileSystem& files = directory.files();
  remove_tree(files, directory.path_of(scratch_folder_name(view.location.name)));
  files.remove(directory.path_of(temp_base_name(view.location.name)));
  for (const std::string& file : view.unlisted) {
    const auto name = parse_part_name(file);
    if (!name || name->seq != next_seq(view.manifest, name->type)) continue;
    if (name->type == PartType::incr &&
        files.info(directory.path_of(file))->size > kMaxAnnotationSize) {
      continue;
    }
    // Written again, so that no other version, which may list the file, can come back.
    directory.commit(view.manifest);
    files.remove(directory.path_of(file));
  }
}

bool holds_a_mark(const File& file, Span span) {
  bool found = false;
  std::string bytes;
  read_in_pieces(file, span, [&](std::string_view piece) {
    bytes += piece;
    found = found || contains(bytes, kMarkOpener);
    bytes.erase(0, bytes.size() - std::min(bytes.size(), kMarkOpener.size()));
  });
  return found;
}

void save_rest(OwnedDirectory& directory, const Part& part, Offset from, const Log& log) {
  const Path root = default_saved_root(directory.location());
  create_folders(directory.files(), root, directory.ownership().for_folder());
  const std::string name = fmt::format("{}.from-{}.{}", part.entry.file, from,
                                       Crc64{}.add(*part.open(), {from, part.end()}).text());
  StagedFile saved{directory.files(), root / temp_name(name), directory.ownership()};
  saved.append(*part.open(), {from, part.end()});
  saved.publish(root / name, IfExists::replace);
  log(LogLevel::warning,
      fmt::format("{} is damaged from offset {}; the {} after that are kept in {}", part.path, from,
                  format_size(part.end() - from), root / name));
}

/// For a file whose commands must all stay, though its marks do not account for them.
MarkScan keep_unmarked(const View& view, const Log& log) {
  const Part& last = view.parts.back();
  const Examination found = examine_among(view.parts, view.parts.size() - 1, {});
  require_sound(found, last, view.location, TornEnd::refuse);
  log(LogLevel::warning,
      fmt::format("{} was changed by something other than aofd; a new generation will follow it",
                  last.path));
  return {.end = last.end(),
          .crc = Crc64{}.add(*last.open(), {Offset{0}, last.end()}),
          .last_stamp = found.first.committed.last_stamp,
          .has_commands = true};
}

}  // namespace

void require_no_other_aof(const View& view) {
  if (is_archive(view.manifest) || (view.parts.empty() && view.manifest == Manifest{})) return;
  throw Error(ErrorKind::refused, "holds an AOF that is not an aofkit archive",
              {.file = view.location.dir,
               .advice = "give the server's dir as PATH, and --archive a new or empty folder"});
}

void tidy_archive(OwnedDirectory& directory) {
  if (directory.manifest() == Manifest{}) directory.commit(new_archive_manifest());
  const View view = directory.claim().view();
  require_no_other_aof(view);
  remove_unlisted_successors(directory, view);
}

MarkScan recover_archive(OwnedDirectory& directory, const Log& log) {
  const View view = directory.claim().view();
  if (view.manifest.incrs.empty()) return {};

  const Part& last = view.parts.back();
  const auto file = last.open();
  MarkScan marks = scan_marks(*file, last.end());
  const bool was_mended = std::ranges::any_of(view.parts, [](const Part& part) {
    return part.entry.get(archive_key::kMended).has_value();
  });
  // A server that was started on the archive itself writes a command where aofd writes an
  // annotation.
  const std::string next_bytes = read_bytes(*file, marks.end, 4);
  if (was_mended || !marks.last || next_bytes.starts_with('*') || next_bytes == "#TS:") {
    return keep_unmarked(view, log);
  }

  // An unfinished batch is simply copied again. Anything more is damage, which may have cost data.
  const ScanStop stop = scan_committed(*file, {.end = marks.end}, last.end()).stop;
  if (marks.found_wrong_crc ||
      (stop != ScanStop::clean && holds_a_mark(*file, {marks.end, last.end()}))) {
    save_rest(directory, last, marks.end, log);
  }
  if (marks.end < last.end() || last.info->links > 1) {
    cut_file(directory.files(), last.path, marks.end,
             directory.path_of(temp_name(last.entry.file)));
  }
  return marks;
}

}  // namespace aofkit
