#include <algorithm>
#include <set>

#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/json.h>

namespace aofkit {
namespace {

std::vector<std::string> comments_in(const Json& object) {
  std::vector<std::string> comments;
  for (const Json& comment : object.value("comments", Json::array())) {
    comments.push_back(bytes_of(comment));
  }
  return comments;
}

[[noreturn]] void reject(std::string cause) { throw Error(ErrorKind::usage, std::move(cause)); }

bool holds_a_part(const Json& value) {
  if (value.is_object() &&
      (value.contains("seq") || (value.contains("file") && value.contains("type")))) {
    return true;
  }
  return value.is_structured() && std::any_of(value.begin(), value.end(), holds_a_part);
}

/// Other keys are let be, since `inspect` has many; but not one that looks like a slip.
void require_no_stray_key(const Json& object, std::initializer_list<std::string_view> known) {
  constexpr std::size_t kTellingLetters = 3;
  for (const auto& pair : object.items()) {
    if (std::ranges::count(known, pair.key()) > 0) continue;
    const std::string start = lower_case(pair.key().substr(0, kTellingLetters));
    const bool is_misspelt = !pair.value().empty() && std::ranges::any_of(known, [&](auto name) {
      return start == name.substr(0, kTellingLetters) && !object.contains(name);
    });
    if (is_misspelt || holds_a_part(pair.value())) {
      reject(fmt::format("what is under the key {} would be lost; the keys are {}",
                         config_word(pair.key()), fmt::join(known, ", ")));
    }
  }
}

Entry entry_from_json(const Json& object, PartType type) {
  const Json& seq = object.at("seq");
  const bool overflows = seq.is_number_unsigned() && seq.get<std::int64_t>() < 0;
  if (!seq.is_number_integer() || overflows) {
    reject("seq is not a whole number that fits in 64 bits");
  }
  Entry entry{.file = bytes_of(object.at("file")),
              .seq = Seq{seq.get<std::int64_t>()},
              .comments = comments_in(object)};
  require_no_stray_key(object, {"file", "seq", "type", "extra", "comments"});
  if (const std::string said = object.value("type", std::string{to_string(type)});
      said != to_string(type) && said != to_string(type).substr(0, 1)) {
    reject(fmt::format("{} has the type {}, but stands under '{}'; move it to change its type",
                       config_word(entry.file), config_word(said), to_string(type)));
  }
  const Json extra = object.value("extra", Json::object());
  if (!extra.is_object() && !extra.is_null()) reject("'extra' is not an object");
  for (const auto& pair : extra.items()) {
    entry.extra.emplace_back(from_json_text(pair.key()), bytes_of(pair.value()));
  }
  return entry;
}

std::vector<Entry> entries_in(const Json& object, PartType type) {
  std::vector<Entry> entries;
  for (const Json& entry : object.value(std::string{to_string(type)}, Json::array())) {
    entries.push_back(entry_from_json(entry, type));
  }
  return entries;
}

/// Refuses what a parser would pass over or choke on: a key twice, and deep nesting. It reads
/// events alone, since a parser with a callback takes quadratic time on a long array.
class StrictSyntax : public nlohmann::detail::json_sax_acceptor<Json> {
 public:
  bool start_object(std::size_t /*size*/) { return enter(); }
  bool start_array(std::size_t /*size*/) { return enter(); }
  bool end_object() { return leave(); }
  bool end_array() { return leave(); }
  bool key(const std::string& name) {
    constexpr std::size_t kMostKeys = 1000;
    if (!keys_.back().insert(name).second) {
      reject(fmt::format("the key {} stands twice in one object", config_word(name)));
    }
    if (keys_.back().size() > kMostKeys) reject("an object has over a thousand keys");
    return true;
  }

 private:
  bool enter() {
    constexpr std::size_t kDeepestNesting = 16;
    if (keys_.size() > kDeepestNesting) reject("the JSON is nested too deeply");
    keys_.emplace_back();
    return true;
  }

  bool leave() {
    keys_.pop_back();
    return true;
  }

  std::vector<std::set<std::string>> keys_;
};

}  // namespace

Json entry_to_json(const Entry& entry, PartType type) {
  Json extra = Json::object();
  for (const auto& [key, value] : entry.extra) extra[to_json_text(key)] = json_of(value);
  Json object = {{"file", json_of(entry.file)},
                 {"seq", json_of(entry.seq)},
                 {"type", to_string(type)},
                 {"extra", extra}};
  if (!entry.comments.empty()) object["comments"] = comments_to_json(entry.comments);
  return object;
}

Json manifest_to_object(const Manifest& manifest) {
  Json object = {{"base", nullptr}, {"incr", Json::array()}, {"history", Json::array()}};
  manifest.for_each([&object](const Entry& entry, PartType type) {
    Json& slot = object[std::string{to_string(type)}];
    if (type == PartType::base) {
      slot = entry_to_json(entry, type);
    } else {
      slot.push_back(entry_to_json(entry, type));
    }
  });
  object["comments"] = comments_to_json(manifest.closing_comments);
  return object;
}

Manifest manifest_in_json(std::string_view json) {
  try {
    StrictSyntax syntax;
    Json::sax_parse(json, &syntax);
    const Json object = Json::parse(json);
    if (!object.is_object()) reject("a manifest in JSON is one object");
    require_no_stray_key(object, {"base", "incr", "history", "comments"});
    Manifest manifest{.history = entries_in(object, PartType::history),
                      .incrs = entries_in(object, PartType::incr),
                      .closing_comments = comments_in(object)};
    if (const Json base = object.value("base", Json{}); !base.is_null()) {
      manifest.base = entry_from_json(base, PartType::base);
    }
    return manifest;
  } catch (const Json::exception& error) {
    reject("not a manifest in JSON: " + printable(error.what()));
  }
}

Json comments_to_json(const std::vector<std::string>& comments) {
  Json lines = Json::array();
  for (const std::string& run : comments) {
    for (const std::string_view line : split(run, '\n')) {
      lines.push_back(json_of(std::string{line}));
    }
  }
  return lines;
}

std::optional<std::string> file_listed_twice(const Manifest& manifest) {
  std::set<std::string_view> seen;
  std::optional<std::string> twice;
  // Twice in the history does no harm.
  for (const Entry& entry : manifest.history) seen.insert(entry.file);
  manifest.for_each([&](const Entry& entry, PartType type) {
    if (type != PartType::history && !seen.insert(entry.file).second) twice = entry.file;
  });
  return twice;
}

}  // namespace aofkit
