#include <aofkit/archive/restore/snapshot_directory.h>
#include <aofkit/archive/restore/staged_directory.h>
#include <aofkit/manifest/names.h>

namespace aofkit {

RdbSummary publish_snapshot(FileSystem& files, const Path& destination, const SnapshotForm& form,
                            const std::function<void(const Sink&)>& produce,
                            const Progress& progress) {
  const Location& names = form.names;
  const bool has_parts = form.layout == Layout::multi_part;
  const Path single = form.layout == Layout::rdb_only ? names.rdb_file : names.legacy_file();
  const std::string content = (has_parts ? names.aof_dir : single).filename().string();
  const Entry base{to_string(PartName{names.name, Seq{1}, PartType::base, PartFormat::rdb}),
                   Seq{1}};

  StagedDirectory staged{files, destination, form.ownership.for_folder()};
  const Path folder = staged.path() / content;
  if (has_parts) files.create_folder(folder, form.ownership.for_folder());
  const auto file =
      files.create(has_parts ? folder / base.file : staged.path() / content, form.ownership);
  Offset end;
  produce([&](std::string_view bytes) {
    file->write_at(end, bytes);
    end += bytes.size();
  });
  RdbSummary rdb = walk_rdb(*file, end, {.progress = progress});
  if (rdb.verdict == RdbVerdict::damaged || rdb.end != end) {
    throw Error(ErrorKind::damaged, "the snapshot is not one whole RDB, so nothing was published" +
                                        (rdb.problem.empty() ? "" : ": " + rdb.problem));
  }
  file->sync();
  if (has_parts) {
    const auto manifest = files.create(folder / manifest_name(names.name), form.ownership);
    manifest->write_at(Offset{0}, write_manifest({.base = base}));
    manifest->sync();
    files.sync_folder(folder);
  }
  staged.publish(content);
  return rdb;
}

}  // namespace aofkit
