#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/staged_file.h>
#include <aofkit/archive/drill/drill_record.h>
#include <aofkit/core/json.h>

namespace aofkit {
namespace {

constexpr const char* kDrillRecordName = "aofkit-drill.json";
constexpr const char* kDrillRecordTempName = ".aofkit-drill.json.new";
constexpr int kDrillRecordVersion = 1;

Json milliseconds_of(std::optional<Instant> instant) {
  return instant ? Json(instant->time_since_epoch().count()) : Json();
}

Duration duration_in(const Json& milliseconds) {
  // So that sums of them cannot overflow.
  return Duration{
      std::clamp<std::int64_t>(milliseconds.get<std::int64_t>(), 0, std::int64_t{1} << 46U)};
}

std::optional<Instant> instant_in(const Json& milliseconds) {
  return milliseconds.is_null() ? std::nullopt : std::optional{Instant{duration_in(milliseconds)}};
}

std::vector<std::string> texts_in(const Json& array) {
  std::vector<std::string> texts;
  for (const Json& text : array) texts.push_back(printable(bytes_of(text)));
  return texts;
}

DrillRecord record_in(const Json& object) {
  if (object.at("version") != kDrillRecordVersion) throw std::invalid_argument{"another version"};
  DrillRecord record{.is_drill = object.at("drill").get<bool>(),
                     .finished = Instant{duration_in(object.at("finished"))},
                     .took = duration_in(object.at("took")),
                     .verified = texts_in(object.at("verified")),
                     .skipped = texts_in(object.at("skipped")),
                     .warnings = texts_in(object.at("warnings")),
                     .last_drill = instant_in(object.at("last_drill")),
                     .store_read_through = instant_in(object.at("store_read_through"))};
  for (const Json& fault : object.at("faults")) {
    record.faults.push_back({printable(bytes_of(fault.at("shard"))),
                             bytes_of(fault.at("generation")), fault.at("in_store").get<bool>(),
                             fault.at("of_newest").get<bool>(),
                             printable(bytes_of(fault.at("text"))), bytes_of(fault.at("step"))});
    record.faults.back().store = fault.value("store", std::size_t{0});
    for (const Json& range : fault.value("seconds", Json::array())) {
      TimeSet& seconds = record.faults.back().seconds;
      seconds = united(seconds, {{unix_time(range.at(0).get<std::uint32_t>()),
                                  unix_time(range.at(1).get<std::uint32_t>())}});
    }
  }
  if (const Json& load = object.at("last_load"); !load.is_null()) {
    record.last_load = {Instant{duration_in(load.at("at"))}, load.at("keys").get<std::uint64_t>(),
                        duration_in(load.at("recovery"))};
  }
  for (const Json& name : object.at("proven")) record.proven.insert(bytes_of(name));
  record.drills = object.value("drills", std::uint64_t{0});
  return record;
}

Json record_to_json(const DrillRecord& record) {
  Json faults = Json::array();
  for (const DrillFault& fault : record.faults) {
    Json seconds = Json::array();
    for (const TimeRange& range : fault.seconds) {
      seconds.push_back(Json::array({json_of(range.from), json_of(range.to)}));
    }
    faults.push_back({{"shard", json_of(fault.shard)},
                      {"generation", json_of(fault.generation)},
                      {"in_store", fault.is_in_store},
                      {"of_newest", fault.is_of_newest},
                      {"text", json_of(fault.text)},
                      {"step", json_of(fault.step)},
                      {"seconds", seconds},
                      {"store", fault.store}});
  }
  const auto& load = record.last_load;
  return {{"version", kDrillRecordVersion},
          {"drill", record.is_drill},
          {"finished", milliseconds_of(record.finished)},
          {"took", record.took.count()},
          {"verified", json_of(record.verified)},
          {"skipped", json_of(record.skipped)},
          {"warnings", json_of(record.warnings)},
          {"faults", faults},
          {"last_drill", milliseconds_of(record.last_drill)},
          {"last_load", load ? Json{{"at", milliseconds_of(load->at)},
                                    {"keys", load->keys},
                                    {"recovery", load->recovery_time.count()}}
                             : Json()},
          {"store_read_through", milliseconds_of(record.store_read_through)},
          {"drills", record.drills},
          {"proven", json_of(std::vector(record.proven.begin(), record.proven.end()))}};
}

}  // namespace

std::optional<DrillRecord> read_drill_record(FileSystem& files, const Path& dir) {
  const Path path = dir / kDrillRecordName;
  if (!files.info(path)) return std::nullopt;
  const std::string text = read_small_file(files, path, 16 * kMiB);
  std::optional<DrillRecord> record;
  if (!try_quietly([&] { record = record_in(Json::parse(text)); })) {
    throw Error(ErrorKind::damaged, "is not a drill's record that this release can read",
                {.file = path});
  }
  return record;
}

void write_drill_record(FileSystem& files, const Path& dir, const DrillRecord& record) {
  StagedFile staged{files, dir / kDrillRecordTempName, nearest_ownership(files, dir).for_file()};
  staged.append(json_text(record_to_json(record)) + '\n');
  staged.publish(dir / kDrillRecordName, IfExists::replace);
}

}  // namespace aofkit
