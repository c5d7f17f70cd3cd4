#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/temp_names.h>

namespace aofkit {
namespace {

constexpr std::string_view kTempPrefix = "temp-";
constexpr std::string_view kManifestSuffix = ".manifest";

bool strip_suffix(std::string_view& text, std::string_view suffix) {
  if (!text.ends_with(suffix)) return false;
  text.remove_suffix(suffix.size());
  return true;
}

bool strip_prefix(std::string_view& text, std::string_view prefix) {
  if (!text.starts_with(prefix)) return false;
  text.remove_prefix(prefix.size());
  return true;
}

bool is_rewrite_child_output(std::string_view file) {
  if (!strip_prefix(file, "rewriteaof-") || !strip_suffix(file, ".aof")) return false;
  strip_prefix(file, "bg-");
  return parse_number<std::uint32_t>(file).has_value();
}

}  // namespace

std::string to_string(const PartName& part) {
  return fmt::format("{}.{}.{}.{}", part.name, part.seq, to_string(part.type),
                     to_string(part.format));
}

std::optional<PartName> parse_part_name(std::string_view file) {
  PartName part;
  std::string_view rest = file;
  if (strip_suffix(rest, ".base.rdb")) {
    part = {.type = PartType::base, .format = PartFormat::rdb};
  } else if (strip_suffix(rest, ".base.aof")) {
    part.type = PartType::base;
  } else if (!strip_suffix(rest, ".incr.aof")) {
    return std::nullopt;
  }
  const std::size_t dot = rest.rfind('.');
  if (dot == std::string_view::npos || dot == 0) return std::nullopt;
  part.name = rest.substr(0, dot);
  part.seq = Seq{parse_number<std::int64_t>(rest.substr(dot + 1)).value_or(0)};
  if (part.seq < Seq{1} || to_string(part) != file) return std::nullopt;
  return part;
}

std::string manifest_name(std::string_view name) {
  return fmt::format("{}{}", name, kManifestSuffix);
}

std::optional<std::string> parse_manifest_name(std::string_view file) {
  if (!strip_suffix(file, kManifestSuffix) || file.empty()) return std::nullopt;
  return std::string{file};
}

std::string temp_name(std::string_view file) { return fmt::format("{}{}", kTempPrefix, file); }

std::string mending_name(std::string_view file) { return temp_name(file) + ".mend"; }

std::string temp_base_name(std::string_view name) { return temp_name(name) + ".base"; }

std::string first_rewrite_incr_name(std::string_view name) { return temp_name(name) + ".incr"; }

std::string scratch_folder_name(std::string_view name) { return temp_name(name) + ".scratch"; }

bool is_temp_name(std::string_view file, std::string_view name) {
  if (!strip_prefix(file, kTempPrefix)) return false;
  strip_suffix(file, ".mend");
  if (const auto part = parse_part_name(file)) return part->name == name;
  if (is_rewrite_child_output(file)) return true;
  return strip_prefix(file, name) &&
         (file.empty() || file == kManifestSuffix || file == ".incr" || file == ".base");
}

bool is_temp_name_of_windows(std::string_view file) {
  const bool is_replaced_aof =
      strip_prefix(file, "temp-rewriteaof-old-") && strip_suffix(file, ".aof");
  const bool is_heap = strip_prefix(file, "RedisQFork_") && strip_suffix(file, ".dat");
  return is_replaced_aof != is_heap && parse_number<std::uint32_t>(file).has_value();
}

bool is_plain_file_name(std::string_view file) {
  constexpr std::string_view kForbidden{"/\\\0", 3};
  return !file.empty() && file != "." && file != ".." &&
         file.find_first_of(kForbidden) == std::string_view::npos;
}

}  // namespace aofkit
