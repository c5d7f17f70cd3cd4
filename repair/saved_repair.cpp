#include <algorithm>
#include <array>

#include <aofkit/aofdir/io/staged_file.h>
#include <aofkit/core/format.h>
#include <aofkit/core/json.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/temp_names.h>
#include <aofkit/repair/saved_repair.h>

namespace aofkit {
namespace {

constexpr int kRecordVersion = 1;
constexpr const char* kPendingRecord = "pending.json";
constexpr const char* kFinishedRecord = "repair.json";
constexpr std::array<std::string_view, 4> kActions{"rewrite", "trim", "write", "remove"};

/// The folders under `root` by their number, which is what their names start with.
std::map<std::uint32_t, Path> repair_folders(FileSystem& files, const Path& root) {
  std::map<std::uint32_t, Path> folders;
  for (const std::string& name : files.list(root)) {
    const auto fields = split(name, '-');
    const auto number = fields.size() == 3 && fields[0] == "repair"
                            ? parse_number<std::uint32_t>(fields[1])
                            : std::nullopt;
    if (number) folders[*number] = root / name;
  }
  return folders;
}

// Places are stored relative to the AOF, so that a directory can be moved between repair and undo.
Json place_to_json(const Path& path, const Location& location) {
  return {{"in", path.parent_path() == location.aof_dir ? "appenddirname" : "dir"},
          {"file", json_of(path.filename())}};
}

Path place_from_json(const Json& object, const Location& location) {
  const std::string file = bytes_of(object.at("file"));
  if (!is_plain_file_name(file)) throw std::invalid_argument{"it names a path"};
  return (object.at("in") == "dir" ? location.dir : location.aof_dir) / file;
}

Json state_to_json(const std::optional<FileFingerprint>& state) {
  return state ? Json{{"size", state->size}, {"crc64", state->crc.text()}} : Json{};
}

std::optional<FileFingerprint> state_from_json(const Json& object) {
  if (object.is_null()) return std::nullopt;
  return FileFingerprint{object.at("size").get<ByteCount>(),
                         Crc64::from_text(object.at("crc64").get<std::string>()).value()};
}

FileChange change_from_json(const Json& object, const Location& location) {
  const auto* const action = std::ranges::find(kActions, object.at("action").get<std::string>());
  if (action == kActions.end()) throw std::invalid_argument{"it has an unknown action"};
  FileChange change{
      static_cast<FileChange::Action>(action - kActions.begin()),
      place_from_json(object, location),
      state_from_json(object.at("before")),
      state_from_json(object.at("after")),
      {object.at("user").get<std::uint32_t>(), object.at("group").get<std::uint32_t>(),
       object.at("mode").get<std::uint32_t>() & 0777U},
      bytes_of(object.at("text"))};
  if (change.action == FileChange::Action::trim && !(change.before && change.after)) {
    throw std::invalid_argument{"a trim lacks a size"};
  }
  return change;
}

std::optional<SavedRepair> read_record(FileSystem& files, const Location& location,
                                       const Path& folder) {
  SavedRepair saved{folder, files.info(folder / kFinishedRecord).has_value()};
  const Path path = folder / (saved.is_finished ? kFinishedRecord : kPendingRecord);
  if (!files.info(path)) return std::nullopt;
  const std::string text = read_small_file(files, path, 8 * kMaxManifestSize);
  try {
    const Json record = Json::parse(text);
    if (record.at("version") != kRecordVersion) {
      throw std::invalid_argument{"it is of a newer format"};
    }
    if (bytes_of(record.at("appendfilename")) != location.name) return std::nullopt;
    for (const Json& change : record.at("changes")) {
      saved.changes.push_back(change_from_json(change, location));
    }
    for (const Json& witness : record.at("unchanged")) {
      saved.witnesses.push_back(
          {place_from_json(witness, location), witness.at("size").get<ByteCount>()});
    }
    return saved;
  } catch (const std::exception& error) {
    throw Error(ErrorKind::failed,
                "this record of a repair cannot be read: " + printable(error.what()),
                {.file = path});
  }
}

}  // namespace

FileFingerprint fingerprint_of(const File& file, Span span) {
  return {span.size(), Crc64{}.add(file, span)};
}

bool is_in_state(FileSystem& files, const Path& path, const std::optional<FileFingerprint>& state) {
  const auto info = files.info(path);
  if (!info || !state) return !info && !state;
  if (info->kind != FileKind::regular || info->size != state->size) return false;
  return fingerprint_of(*open_existing(files, path), {Offset{0}, Offset{state->size}}) == *state;
}

std::string FileChange::saved_name() const {
  const std::string file = path.filename().string();
  return action == Action::trim ? fmt::format("{}.from-{}", file, after->size) : file + ".whole";
}

Path create_repair_folder(FileSystem& files, const Path& root, Ownership ownership, Instant now) {
  create_folders(files, root, ownership);

  const auto folders = repair_folders(files, root);
  std::string time = format_time(second_of(now));
  std::erase_if(time, [](char letter) { return letter == '-' || letter == ':'; });
  Path folder = root / fmt::format("repair-{:04}-{}",
                                   folders.empty() ? 1 : folders.rbegin()->first + 1, time);
  files.create_folder(folder, ownership);
  files.sync_folder(root);
  return folder;
}

void write_record(FileSystem& files, const Location& location, const SavedRepair& saved,
                  Ownership ownership) {
  Json record = {{"version", kRecordVersion},
                 {"appendfilename", json_of(location.name)},
                 {"changes", Json::array()},
                 {"unchanged", Json::array()}};
  for (const FileChange& change : saved.changes) {
    Json object = place_to_json(change.path, location);
    object.update({{"action", kActions.at(static_cast<std::size_t>(change.action))},
                   {"before", state_to_json(change.before)},
                   {"after", state_to_json(change.after)},
                   {"user", change.ownership.user},
                   {"group", change.ownership.group},
                   {"mode", change.ownership.mode},
                   {"text", json_of(change.text)}});
    record["changes"].push_back(std::move(object));
  }
  for (const Witness& witness : saved.witnesses) {
    record["unchanged"].push_back(place_to_json(witness.path, location));
    record["unchanged"].back()["size"] = witness.size;
  }
  files.sync_folder(saved.folder);  // The saved bytes, before the record that names them.
  StagedFile staged{files, saved.folder / temp_name(kPendingRecord), ownership};
  staged.append(record.dump(2) + '\n');
  staged.publish(saved.folder / kPendingRecord, IfExists::replace);
}

void mark_finished(FileSystem& files, const SavedRepair& saved) {
  files.rename(saved.folder / kPendingRecord, saved.folder / kFinishedRecord, IfExists::replace);
  files.sync_folder(saved.folder);
}

void forget(FileSystem& files, const SavedRepair& saved) {
  files.remove(saved.folder / kPendingRecord);
  files.remove(saved.folder / kFinishedRecord);
  files.sync_folder(saved.folder);
  remove_tree(files, saved.folder);
}

std::optional<SavedRepair> latest_repair(FileSystem& files, const Location& location,
                                         const Path& root) {
  const auto folders = repair_folders(files, root);
  for (auto folder = folders.rbegin(); folder != folders.rend(); ++folder) {
    if (auto saved = read_record(files, location, folder->second)) return saved;
  }
  return std::nullopt;
}

std::optional<Path> changed_witness(FileSystem& files, const SavedRepair& saved) {
  for (const Witness& witness : saved.witnesses) {
    const auto info = files.info(witness.path);
    if (!info || info->size != witness.size) return witness.path;
  }
  return std::nullopt;
}

bool has_unfinished_repair(FileSystem& files, const Path& root) {
  return std::ranges::any_of(repair_folders(files, root), [&files](const auto& numbered) {
    return files.info(numbered.second / kPendingRecord).has_value();
  });
}

}  // namespace aofkit
