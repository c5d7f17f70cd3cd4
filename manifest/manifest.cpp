#include <algorithm>
#include <array>

#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/json.h>
#include <aofkit/manifest/manifest.h>
#include <aofkit/manifest/parser.h>

namespace aofkit {
namespace {

auto has_key(std::string_view key) {
  return [key](const auto& pair) {
    return pair.first.size() == key.size() &&
           (pair.first == key || equals_ignoring_case(pair.first, key));
  };
}

void append_comments(std::string& out, const std::vector<std::string>& comments) {
  for (const std::string& comment : comments) out.append(comment).append(1, '\n');
}

bool are_same_lines(const std::vector<std::string>& left, const std::vector<std::string>& right) {
  if (left == right) return true;
  std::array<std::string, 2> texts;
  append_comments(texts[0], left);
  append_comments(texts[1], right);
  return texts[0] == texts[1];
}

/// However the lines of their comments are grouped.
bool has_same_meaning(const Manifest& left, const Manifest& right) {
  const auto is_same = [](const Entry& one, const Entry& other) {
    return one.file == other.file && one.seq == other.seq && one.extra == other.extra &&
           are_same_lines(one.comments, other.comments);
  };
  return left.base.has_value() == right.base.has_value() &&
         (!left.base || is_same(*left.base, *right.base)) &&
         std::ranges::equal(left.history, right.history, is_same) &&
         std::ranges::equal(left.incrs, right.incrs, is_same) &&
         are_same_lines(left.closing_comments, right.closing_comments);
}

}  // namespace

std::string_view to_string(PartType type) {
  if (type == PartType::base) return "base";
  return type == PartType::history ? "history" : "incr";
}

std::string_view to_string(PartFormat format) { return format == PartFormat::rdb ? "rdb" : "aof"; }

std::optional<std::string> Entry::get(std::string_view key) const {
  const auto found = std::find_if(extra.rbegin(), extra.rend(), has_key(key));
  if (found == extra.rend()) return std::nullopt;
  return found->second;
}

void Entry::set(std::string_view key, std::string value) {
  erase(key);
  extra.emplace_back(key, std::move(value));
}

void Entry::erase(std::string_view key) { std::erase_if(extra, has_key(key)); }

bool Manifest::lists(std::string_view file) const {
  bool found = false;
  for_each([&](const Entry& entry, PartType /*type*/) { found = found || entry.file == file; });
  return found;
}

std::string write_manifest(const Manifest& manifest) {
  std::string out;
  manifest.for_each([&out](const Entry& entry, PartType type) {
    append_comments(out, entry.comments);
    out += fmt::format("file {} seq {} type {}", config_word(entry.file), entry.seq,
                       to_string(type).front());
    for (const auto& [key, value] : entry.extra) {
      out.append(1, ' ').append(config_word(key)).append(1, ' ').append(config_word(value));
    }
    out += '\n';
  });
  append_comments(out, manifest.closing_comments);

  std::string obstacle = "a key or comment would change its meaning";
  try {
    const LenientManifest read = parse_manifest_lines(out, Comments::compact);
    if (read.departures.empty() && has_same_meaning(read.manifest, manifest)) return out;
    if (!read.departures.empty()) obstacle = read.departures.front().what;
  } catch (const Error& error) {
    obstacle = error.what();
  }
  throw Error(ErrorKind::refused, "this manifest cannot be written for a server: " + obstacle);
}

LenientManifest parse_manifest_leniently(std::string_view bytes) {
  return parse_manifest_lines(bytes, Comments::line_by_line);
}

Manifest parse_manifest(std::string_view bytes) {
  LenientManifest parsed = parse_manifest_leniently(bytes);
  if (!parsed.departures.empty()) {
    const Departure& first = parsed.departures.front();
    throw Error(ErrorKind::mendable, first.what, {.line = first.line});
  }
  return std::move(parsed.manifest);
}

std::string manifest_to_json(const Manifest& manifest) {
  return manifest_to_object(manifest).dump(2);
}

Manifest manifest_from_json(std::string_view json) {
  const Manifest manifest = manifest_in_json(json);
  if (const auto file = file_listed_twice(manifest)) {
    throw Error(
        ErrorKind::usage,
        fmt::format("{} is listed twice, so that a server would replay it twice or delete it",
                    config_word(*file)));
  }
  return parse_manifest(write_manifest(manifest));
}

}  // namespace aofkit
