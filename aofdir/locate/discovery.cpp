#include <algorithm>
#include <array>
#include <set>
#include <utility>

#include <aofkit/aofdir/codec/rdb.h>
#include <aofkit/aofdir/codec/rdb_wrapper.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/discovery.h>
#include <aofkit/core/text.h>
#include <aofkit/core/text_encoding.h>
#include <aofkit/manifest/names.h>

namespace aofkit {
namespace {

constexpr std::string_view kPreambleSign = "aof-preamble\xc0\x01";

FileRole role_of_text(std::string_view text) {
  constexpr std::array<std::string_view, 10> kTellingDirectives{
      "dir",  "include", "appendonly", "appendfilename", "appenddirname",
      "port", "bind",    "save",       "databases",      "dbfilename"};
  for (const std::string_view line : split(text, '\n')) {
    // An AOF's values can spell anything, but its first line is protocol.
    if (line.starts_with('*') || line.starts_with('$') ||
        contains(line, std::string_view{"\0", 1})) {
      break;
    }
    const auto words = split_words(lower_case(line)).value_or(std::vector<std::string>{});
    if (words.size() < 2 || words.front().starts_with('#')) continue;
    if (std::ranges::count(words, "file") > 0 && std::ranges::count(words, "seq") > 0) {
      return FileRole::manifest;
    }
    if (std::ranges::count(kTellingDirectives, words.front()) > 0) return FileRole::redis_conf;
  }
  return FileRole::data;
}

/// A single file under a name of its own, as opposed to a snapshot or a spare copy.
bool looks_like_renamed_aof(FileSystem& files, const Path& path) {
  const std::string name = path.filename().string();
  if (contains(name, ".aof") || contains(name, ".rdb")) return false;
  std::string head;
  try_quietly([&] { head = read_rdb_head(*open_existing(files, path), 256); });
  return head.starts_with("*2\r\n$6\r\nSELECT\r\n") || head.starts_with("#TS:") ||
         (parse_rdb_header(head) && contains(head, kPreambleSign));
}

std::vector<std::string> single_files_in(FileSystem& files, const Path& dir) {
  std::vector<std::string> by_name;
  std::vector<std::string> by_content;
  for (const std::string& name : files.list(dir)) {
    if (name.starts_with("temp-") || name.starts_with('.') || !is_regular_file(files, dir / name)) {
      continue;
    }
    if (name.ends_with(".aof")) {
      by_name.push_back(name);
    } else if (by_name.empty() && looks_like_renamed_aof(files, dir / name)) {
      by_content.push_back(name);
    }
  }
  return by_name.empty() ? by_content : by_name;
}

/// Other software has `.manifest` files too.
bool is_aof_manifest(FileSystem& files, const Path& path, const std::string& name) {
  if (name.ends_with(".aof")) return true;
  std::string head;
  try_quietly([&] { head = read_bytes(*open_existing(files, path), Offset{0}, 64 * kKiB); });
  return role_of_text(decode_text(head).text) == FileRole::manifest;
}

bool is_ours_or_hidden(const std::string& name) {
  return name.starts_with('.') || name.starts_with("temp-") || name == kSavedFolderName;
}

/// Of a file, or of the newest file in a folder.
Instant last_change_of(FileSystem& files, const Path& path) {
  if (!is_folder(files, path)) return files.info(path).value_or(FileInfo{}).modified;
  Instant last;
  for (const std::string& name : files.list(path)) {
    last = std::max(last, files.info(path / name).value_or(FileInfo{}).modified);
  }
  return last;
}

bool is_server_dir(FileSystem& files, const Path& folder, int levels_below) {
  if (is_ours_or_hidden(folder.filename().string()) ||
      is_named_as_a_copy(folder.filename().string()) || !is_folder(files, folder)) {
    return false;
  }
  bool is_one = false;
  try_quietly([&] {
    is_one = !aofs_under(files, folder, {}).empty() ||
             is_regular_file(files, location_in(folder).rdb_file) ||
             (levels_below > 0 && std::ranges::any_of(files.list(folder), [&](const auto& name) {
                return is_server_dir(files, folder / name, levels_below - 1);
              }));
  });
  return is_one;
}

}  // namespace

FileRole role_of_file(FileSystem& files, const Path& path) {
  const std::string name = lower_case(path.filename().string());
  if (parse_manifest_name(name)) return FileRole::manifest;
  if (name.ends_with(".conf")) return FileRole::redis_conf;
  if (name.ends_with(".aof") || name.ends_with(".rdb")) return FileRole::data;
  const std::string head = read_bytes(*open_existing(files, path), Offset{0}, 256 * kKiB);
  return starts_like_rdb(head) ? FileRole::data : role_of_text(decode_text(head).text);
}

bool is_snapshot_by_content(FileSystem& files, const Path& path) {
  std::string head;
  try_quietly([&] { head = read_rdb_head(*open_existing(files, path), 256); });
  return parse_rdb_header(head) && !contains(path.filename().string(), ".aof") &&
         !contains(head, kPreambleSign);
}

bool is_named_as_a_copy(std::string_view name) {
  // The first is where Redis 8.10 keeps its own backups.
  constexpr std::array<std::string_view, 18> kWords{
      "backupdir", "bak",    "bk",      "bkp",       "backup", "old",     "orig", "copy", "save",
      "saved",     "broken", "corrupt", "corrupted", "bad",    "damaged", "prev", "tmp",  "before"};
  constexpr std::size_t kDigitsOfADate = 8;
  std::string letters = lower_case(name);
  std::ranges::replace_if(
      letters, [](char letter) { return letter < 'a' || letter > 'z'; }, ' ');
  const auto digits =
      std::ranges::count_if(name, [](char letter) { return letter >= '0' && letter <= '9'; });
  return name.ends_with('~') || std::cmp_greater_equal(digits, kDigitsOfADate) ||
         name.starts_with(std::string{kDefaultAofDirName} + '.') ||
         std::ranges::any_of(split(letters, ' '), [&kWords](std::string_view word) {
           return std::ranges::count(kWords, word) > 0;
         });
}

std::vector<std::string> aof_names_in(FileSystem& files, const Path& folder) {
  std::set<std::string> with_manifest;
  std::set<std::string> with_parts;
  for (const std::string& file : files.list(folder)) {
    if (file.starts_with("temp-") || file.starts_with('.')) continue;
    if (const auto part = parse_part_name(file)) with_parts.insert(part->name);
    const auto name = parse_manifest_name(file);
    if (name && is_aof_manifest(files, folder / file, *name)) with_manifest.insert(*name);
  }
  const std::set<std::string>& names = with_manifest.empty() ? with_parts : with_manifest;
  return {names.begin(), names.end()};
}

std::vector<Names> aofs_under(FileSystem& files, const Path& dir, const Names& wanted) {
  const auto fits = [](const std::string& wish, const std::string& name) {
    return wish.empty() || wish == name;
  };
  std::vector<Names> found;
  for (const std::string& folder : files.list(dir)) {
    const bool passed_over =
        wanted.appenddirname.empty() && (folder.starts_with('.') || folder == kSavedFolderName);
    if (passed_over || !fits(wanted.appenddirname, folder) || !is_folder(files, dir / folder)) {
      continue;
    }
    std::vector<std::string> names;
    // A stranger's folder, such as lost+found, may well be closed to us.
    if (folder == kDefaultAofDirName || folder == wanted.appenddirname) {
      names = aof_names_in(files, dir / folder);
    } else {
      try_quietly([&] { names = aof_names_in(files, dir / folder); });
    }
    for (const std::string& name : names) {
      if (fits(wanted.appendfilename, name)) found.push_back({name, folder});
    }
  }
  // The names that a server would use win over a copy.
  const bool has_defaults =
      std::ranges::count(found, kDefaultAofDirName, &Names::appenddirname) > 0 ||
      is_regular_file(files, dir / std::string{kDefaultAofName}) ||
      is_regular_file(files, location_in(dir).rdb_file);
  if (has_defaults && wanted.appenddirname.empty()) {
    std::erase_if(found,
                  [](const Names& names) { return is_named_as_a_copy(names.appenddirname); });
  }
  if (found.empty() && wanted.appendfilename.empty()) {
    for (const std::string& name : single_files_in(files, dir)) {
      if (!has_defaults || !is_named_as_a_copy(name)) found.push_back({name, wanted.appenddirname});
    }
  }
  // A folder under another name may be just a copy, with the single file the one that a server
  // loads.
  const bool is_guessed = wanted.appenddirname.empty() && found.size() == 1 &&
                          found.front().appenddirname != kDefaultAofDirName &&
                          !found.front().appenddirname.empty();
  if (is_guessed && is_regular_file(files, dir / found.front().appendfilename) &&
      files.list(dir / found.front().appenddirname) !=
          std::vector{manifest_name(found.front().appendfilename)}) {
    found.push_back({found.front().appendfilename, std::string{kDefaultAofDirName}});
  }
  return found;
}

std::vector<Names> aofs_beside(FileSystem& files, const Location& location) {
  const auto counts = [&](const std::string& name) {
    if (!is_named_as_a_copy(name)) return true;
    const auto snapshot = files.info(location.rdb_file);
    return snapshot && last_change_of(files, location.dir / name) > snapshot->modified;
  };
  std::vector<Names> found;
  const auto look_in = [&](const std::string& folder) {
    const bool is_own = location.dir / folder == location.aof_dir;
    // An upgrade can be told to use any name.
    const bool is_of_upgrade = is_regular_file(files, location.dir / folder / location.name);
    if (!is_own && !is_of_upgrade && (is_ours_or_hidden(folder) || !counts(folder))) return;
    for (const std::string& name : aof_names_in(files, location.dir / folder)) {
      if (!is_own || name != location.name) found.push_back({name, folder});
    }
  };
  // An AOF directory can be mounted on its own, and a stranger's folder be closed to us.
  try_quietly([&] {
    for (const std::string& name : files.list(location.dir)) {
      if (is_folder(files, location.dir / name)) try_quietly([&] { look_in(name); });
    }
    for (const std::string& name : single_files_in(files, location.dir)) {
      if (name != location.name && !parse_part_name(name) && counts(name)) {
        found.push_back({name, ""});
      }
    }
  });
  return found;
}

std::vector<Path> server_dirs_in(FileSystem& files, const Path& folder) {
  std::vector<Path> found;
  for (const std::string& name : files.list(folder)) {
    if (is_server_dir(files, folder / name, 1)) found.push_back(folder / name);
  }
  return found;
}

}  // namespace aofkit
