#include <aofkit/aofdir/locate/discovery.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/core/escape.h>
#include <aofkit/manifest/names.h>

namespace aofkit {
namespace {

struct Spelling {
  std::string_view verb;
  std::string_view rest;
};

Spelling spelling_of(Cure cure) {
  switch (cure) {
    case Cure::inspect: return {"inspect"};
    case Cure::check: break;
    case Cure::check_target: return {"check", "--target"};
    case Cure::trial: return {"check", "--trial --redis-server PROGRAM"};
    case Cure::repair: return {"repair"};
    case Cure::cut: return {"repair", "--cut"};
    case Cure::salvage: return {"repair", "--salvage"};
    case Cure::undo: return {"repair", "--undo"};
    case Cure::convert: return {"repair", "--target"};
    case Cure::drop_module: return {"repair", "--drop-module"};
    case Cure::drop_command: return {"repair", "--drop-command"};
    case Cure::repair_from_rdb: return {"repair", "--from-rdb"};
    case Cure::upgrade: return {"upgrade"};
    case Cure::upgrade_from_rdb: return {"upgrade", "--from-rdb"};
    case Cure::undo_upgrade: return {"upgrade", "--undo"};
    case Cure::rewrite_live: return {"rewrite", "--redis URL"};
    case Cure::gc: return {"gc"};
    case Cure::cat_history: return {"cat", "--history"};
    case Cure::restore: return {"restore", "DEST"};
    case Cure::restore_to: return {"restore", "DEST --to"};
    case Cure::backup_to: return {"backup", "ARCHIVE"};
    case Cure::recover: return {"recover", "--into URL --match GLOB"};
    case Cure::recover_all: return {"recover", "--match '*' --replace --into"};
    case Cure::revert: return {"revert"};
    case Cure::export_commands: return {"export", "FILE --format aof"};
    case Cure::export_for: return {"export", "appendonly.aof --format aof --target"};
  }
  return {"check"};
}

}  // namespace

Operand::Operand(const Path& path, const Names& names)
    : words_(shell_word(path.string()) + name_flags(names)) {}

std::string Remedy::text() const {
  const Spelling spelling = spelling_of(cure);
  std::string line = "aofctl " + std::string{spelling.verb};
  for (const std::string_view words :
       {std::string_view{operand.words()}, spelling.rest, std::string_view{value}}) {
    if (!words.empty()) line.append(" ").append(words);
  }
  return line;
}

std::string name_flags(const Names& names) {
  std::string flags;
  if (!names.appenddirname.empty()) flags += " --appenddirname " + shell_word(names.appenddirname);
  if (!names.appendfilename.empty()) {
    flags += " --appendfilename " + shell_word(names.appendfilename);
  }
  return flags;
}

Names own_names_of(const Location& location) {
  const std::string folder = location.aof_dir.filename().string();
  return {location.name == kDefaultAofName ? "" : location.name,
          folder == kDefaultAofDirName ? "" : folder};
}

std::vector<std::string> settings_for(const Names& wanted, const Names& had) {
  std::vector<std::string> lines;
  if (!wanted.appenddirname.empty() && wanted.appenddirname != had.appenddirname) {
    lines.push_back("appenddirname " + config_word(wanted.appenddirname));
  }
  if (!wanted.appendfilename.empty() && wanted.appendfilename != had.appendfilename) {
    lines.push_back("appendfilename " + config_word(wanted.appendfilename));
  }
  return lines;
}

std::string command_to_set(const Location& location, const std::vector<std::string>& lines) {
  std::string command = R"(printf '\n%s\n')";
  for (const std::string& line : lines) command += ' ' + shell_word(line);
  return command + " >> " + shell_word(location.redis_conf.value_or("redis.conf").string());
}

std::string advice_to_name(const Location& location, const Names& wanted, const Names& had) {
  const std::vector<std::string> lines = settings_for(wanted, had);
  return location.redis_conf
             ? command_to_set(location, lines)
             : fmt::format("add '{}' to the server's redis.conf", fmt::join(lines, "' and '"));
}

Names names_of(const Location& location) {
  return {location.name, location.aof_dir.filename().string()};
}

Path path_of_other_aof(const Location& location, const Names& other) {
  return other.appenddirname.empty()
             ? location.dir / other.appendfilename
             : location.dir / other.appenddirname / manifest_name(other.appendfilename);
}

}  // namespace aofkit
