#include <mutex>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/staged_file.h>
#include <aofkit/archive/store/ship/store_record.h>
#include <aofkit/core/json.h>

namespace aofkit {
namespace {

constexpr const char* kStoreRecordName = "aofkit-store.json";
constexpr const char* kStoreRecordTempName = ".aofkit-store.json.new";

}  // namespace

bool StoreRecord::is_of(const std::string& store_url) const {
  return (Path{url} / "x").lexically_normal() == (Path{store_url} / "x").lexically_normal();
}

std::vector<StoreRecord> read_store_records(FileSystem& files, const Path& dir) {
  const auto file = files.open_to_read(dir / kStoreRecordName);
  if (!file) return {};
  const std::string text = read_bytes(*file, Offset{}, 16 * kKiB);
  const auto record_in = [](const Json& object) {
    return StoreRecord{bytes_of(object.at("url")), object.at("turn").get<std::uint64_t>(),
                       bytes_of(object.at("name"))};
  };
  try {
    const Json object = Json::parse(text);
    std::vector records{record_in(object)};
    if (object.contains("other")) records.push_back(record_in(object.at("other")));
    return records;
  } catch (const Json::exception&) {
    return {};
  }
}

void write_store_record(FileSystem& files, const Path& dir, const StoreRecord& record,
                        const std::string& other_url) {
  // Each store has its own thread.
  static std::mutex writing;
  std::unique_lock lock{writing, std::defer_lock};
  const auto to_json = [](const StoreRecord& each) {
    return Json{{"url", json_of(each.url)}, {"turn", each.turn}, {"name", json_of(each.name)}};
  };
  Json object = to_json(record);
  if (!other_url.empty()) {
    lock.lock();
    for (const StoreRecord& other : read_store_records(files, dir)) {
      if (other.is_of(other_url)) object["other"] = to_json(other);
    }
  }
  StagedFile staged{files, dir / kStoreRecordTempName, nearest_ownership(files, dir).for_file()};
  staged.append(json_text(object) + '\n');
  staged.publish(dir / kStoreRecordName, IfExists::replace);
}

}  // namespace aofkit
