#include <aofkit/aofdir/convert/rdb_flaws.h>
#include <aofkit/archive/restore/snapshot_directory.h>
#include <aofkit/manifest/names.h>

namespace aofkit {

namespace {

Entry first_base_of(const Location& names) {
  return {to_string(PartName{names.name, Seq{1}, PartType::base, PartFormat::rdb}), Seq{1}};
}

void list_first_base(FileSystem& files, const Path& folder, const Location& names,
                     Ownership ownership) {
  const auto manifest = files.create(folder / manifest_name(names.name), ownership);
  manifest->write_at(Offset{0}, write_manifest({.base = first_base_of(names)}));
  manifest->sync();
  files.sync_folder(folder);
}

}  // namespace

std::string add_aof_beside(FileSystem& files, const Path& staged, const Location& names,
                           Ownership ownership) {
  const Path folder = staged.parent_path() / names.aof_dir.filename();
  const Path base = folder / first_base_of(names).file;
  files.create_folder(folder, ownership.for_folder());
  // With a hard link, a later `cp` onto the snapshot would change the base too.
  const auto snapshot = open_existing(files, staged);
  const auto copy = files.create(base, ownership);
  copy_span(*snapshot, whole(*snapshot), *copy, Offset{0});
  copy->sync();
  list_first_base(files, folder, names, ownership);
  return folder.filename().string();
}

StagedSnapshot::StagedSnapshot(FileSystem& files, const Path& destination, SnapshotForm form)
    : files_(files),
      form_(std::move(form)),
      staged_(files, destination, form_.ownership.for_folder()) {
  const Location& names = form_.names;
  const bool has_parts = form_.layout == Layout::multi_part;
  const Path single = form_.layout == Layout::rdb_only ? names.rdb_file : names.legacy_file();
  content_ = (has_parts ? names.aof_dir : single).filename().string();
  const Path path = staged_.path() / content_;
  if (has_parts) files.create_folder(path, form_.ownership.for_folder());
  file_ = files.create(has_parts ? path / first_base_of(names).file : path, form_.ownership);
}

void StagedSnapshot::append(std::string_view bytes) {
  file_->write_at(end_, bytes);
  end_ += bytes.size();
  // The disk can work while the rest is made.
  if (const ByteCount size = end_ - written_back_; size >= 4 * kMiB) {
    file_->start_writeback(std::exchange(written_back_, end_), size);
  }
}

RdbSummary StagedSnapshot::publish(const Progress& progress) {
  const Location& names = form_.names;
  const Part part = part_in(files_, *file_, first_base_of(names), PartType::base);
  file_->start_writeback(written_back_, part.end() - written_back_);
  auto [found, flaws] = examine_for({}, part, {.max_damage = 1, .progress = progress});
  if (!flaws.empty()) {
    throw Error(ErrorKind::damaged,
                "nothing was published, since a server would refuse " + flaws.front().text());
  }
  RdbSummary rdb = std::move(found.rdb).value_or(RdbSummary{});
  if (rdb.verdict == RdbVerdict::damaged || rdb.end != part.end()) {
    throw Error(ErrorKind::damaged, "the snapshot is not one whole RDB, so nothing was published" +
                                        (rdb.problem.empty() ? "" : ": " + rdb.problem));
  }
  file_->sync();
  const Path path = staged_.path() / content_;
  if (form_.layout == Layout::multi_part) list_first_base(files_, path, names, form_.ownership);
  if (form_.adds_aof) {
    staged_.publish(std::vector{content_, add_aof_beside(files_, path, names, form_.ownership)});
  } else {
    staged_.publish(content_);
  }
  return rdb;
}

RdbSummary publish_snapshot(FileSystem& files, const Path& destination, const SnapshotForm& form,
                            const std::function<void(const Sink&)>& produce,
                            const Progress& progress) {
  StagedSnapshot snapshot{files, destination, form};
  produce([&snapshot](std::string_view bytes) { snapshot.append(bytes); });
  return snapshot.publish(progress);
}

}  // namespace aofkit
