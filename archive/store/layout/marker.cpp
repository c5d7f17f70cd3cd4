#include <algorithm>

#include <aofkit/archive/store/layout/marker.h>
#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/json.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/names.h>

namespace aofkit {
namespace {

constexpr std::uint64_t kLastSecond = 0xFFFF'FFFF;
constexpr std::size_t kMostNesting = 8;

[[noreturn]] void reject_marker() {
  throw Error(ErrorKind::damaged, "it is not a marker that this release can read");
}

std::string print_text(Fingerprint print) {
  return fmt::format("{:016x}", static_cast<std::uint64_t>(print));
}

Fingerprint print_in(const Json& text) {
  const auto number = parse_number<std::uint64_t>(text.get<std::string>(), 16);
  if (!number) reject_marker();
  return Fingerprint{*number};
}

std::int64_t number_in(const Json& number, std::uint64_t most) {
  if (!number.is_number_unsigned() || number.get<std::uint64_t>() > most) reject_marker();
  return number.get<std::int64_t>();
}

Instant instant_in(const Json& number) {
  return Instant{Duration{number_in(number, kLastSecond * 1000)}};
}

std::string file_name_in(const Json& text) {
  std::string name = bytes_of(text);
  if (!is_plain_file_name(name)) reject_marker();
  return name;
}

Json marked_part_to_json(const MarkedPart& part) {
  Json keys = Json::array();
  for (const auto& [key, value] : part.keys) {
    keys.push_back(Json::array({json_of(key), json_of(value)}));
  }
  return {{"seq", json_of(part.seq)},
          {"rdb", json_of(part.rdb_header)},
          {"size", json_of(part.tip.at)},
          {"print", print_text(part.tip.print)},
          {"stamp", json_of(part.reach.stamp)},
          {"through", part.reach.through.time_since_epoch().count()},
          {"cut_short", part.is_cut_short},
          {"keys", keys}};
}

MarkedPart marked_part_in(const Json& object) {
  constexpr std::uint64_t kLargest = std::uint64_t{1} << 48U;
  MarkedPart part{.seq = Seq{number_in(object.at("seq"), kLargest)},
                  .rdb_header = bytes_of(object.at("rdb")),
                  .tip = {Offset{static_cast<ByteCount>(number_in(object.at("size"), kLargest))},
                          print_in(object.at("print"))},
                  .reach = {unix_time(number_in(object.at("stamp"), kLastSecond)),
                            instant_in(object.at("through"))},
                  .is_cut_short = object.at("cut_short").get<bool>()};
  for (const Json& pair : object.at("keys")) {
    part.keys.emplace_back(bytes_of(pair.at(0)), bytes_of(pair.at(1)));
  }
  return part;
}

Marker marker_in(const Json& object) {
  Marker marker{.appendfilename = file_name_in(object.at("appendfilename")),
                .appenddirname = file_name_in(object.at("appenddirname")),
                .recipients = object.at("recipients").get<std::vector<std::string>>(),
                .is_at_rest = object.at("at_rest").get<bool>(),
                .shipped = instant_in(object.at("shipped"))};
  if (const Json& follows = object.at("follows"); !follows.is_null()) {
    marker.follows = {follows.at("generation").get<std::string>(), print_in(follows.at("print"))};
  }
  if (object.contains("after")) marker.after = instant_in(object.at("after"));
  for (const auto& item : object.at("outdates").items()) {
    marker.outdates[item.key()] = instant_in(item.value());
  }
  for (const Json& part : object.at("parts")) marker.parts.push_back(marked_part_in(part));
  if (marker.parts.size() < 2) reject_marker();
  const auto incrs = std::span{marker.parts}.subspan(1);
  if (std::ranges::adjacent_find(incrs, std::ranges::greater_equal{}, &MarkedPart::seq) !=
      incrs.end()) {
    reject_marker();
  }
  return marker;
}

}  // namespace

Instant Marker::through() const {
  const auto last = std::find_if(parts.rbegin(), parts.rend(),
                                 [](const MarkedPart& part) { return part.reach.is_known(); });
  return last == parts.rend() ? Instant{} : last->reach.through;
}

std::string write_marker(const Marker& marker) {
  Json parts = Json::array();
  for (const MarkedPart& part : marker.parts) parts.push_back(marked_part_to_json(part));
  Json outdates = Json::object();
  for (const auto& [folder, reach] : marker.outdates) {
    outdates[folder] = reach.time_since_epoch().count();
  }
  const auto& follows = marker.follows;
  Json object{{"appendfilename", json_of(marker.appendfilename)},
              {"appenddirname", json_of(marker.appenddirname)},
              {"recipients", marker.recipients},
              {"follows", follows ? Json{{"generation", follows->generation},
                                         {"print", print_text(follows->tip)}}
                                  : Json()},
              {"outdates", outdates},
              {"at_rest", marker.is_at_rest},
              {"shipped", marker.shipped.time_since_epoch().count()},
              {"parts", parts}};
  if (marker.after != Instant{}) object["after"] = marker.after.time_since_epoch().count();
  return json_text(object, -1) + '\n';
}

Marker parse_marker(std::string_view text) {
  const auto within_limits = [](int depth, Json::parse_event_t /*event*/, const Json& /*value*/) {
    if (static_cast<std::size_t>(depth) > kMostNesting) reject_marker();
    return true;
  };
  try {
    return marker_in(Json::parse(text, within_limits));
  } catch (const Json::exception&) {
    reject_marker();
  }
}

}  // namespace aofkit
