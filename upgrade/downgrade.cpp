#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/read/word_heads.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/upgrade/downgrade.h>
#include <aofkit/upgrade/function_library.h>

namespace aofkit {
namespace {

constexpr std::size_t kMostLossesNamed = 50;

bool knows(const ServerVersion& server, std::string_view name, std::string_view second = {}) {
  return find_command(name, second)->since.includes(server);
}

std::string key_restored_by(const Command& command, const CommandFacts* facts) {
  const WordHeads heads{command};
  const auto index = static_cast<std::size_t>(facts != nullptr ? facts->keys[0].first : 1);
  return fmt::format("key {} in database {} ({})",
                     config_word(index < heads.words().size() ? heads.words()[index] : ""),
                     command.db, printable(command.name));
}

/// Valkey restores an expiring field with `HSETEX key PXAT time FIELDS 1 field value`.
bool write_as_two_commands(const Command& hsetex, const Downgrader::Write& write) {
  if (hsetex.word_count != 8) return false;
  const std::vector<std::string> words = hsetex.words();
  if (!equals_ignoring_case(words[2], "pxat")) return false;
  write(encode_command({"HSET", words[1], words[6], words[7]}));
  write(encode_command({"HPEXPIREAT", words[1], words[3], "FIELDS", "1", words[6]}));
  return true;
}

}  // namespace

void Downgrader::translate(const Command& command, const Write& write) {
  const CommandFacts* const facts = find_command(command.name, command.argument);
  if (facts != nullptr) {
    if (!translate_known(*facts, command, write)) lose(key_restored_by(command, facts));
    return;
  }
  const bool is_no_older =
      target_.family == writer_.family &&
      std::pair{target_.major, target_.minor} >= std::pair{writer_.major, writer_.minor};
  // Modules name their commands with a dot, and are the user's to load on the target.
  if (is_no_older || contains(command.name, ".")) return command.read_protocol(write);
  lose(key_restored_by(command, facts));
}

/// False if the target has no way to take the command's key.
bool Downgrader::translate_known(const CommandFacts& facts, const Command& command,
                                 const Write& write) {
  if (facts.name == "function|load") {
    if (admit_library(command.words().back())) command.read_protocol(write);
  } else if (facts.since.includes(target_) && facts.name.starts_with("x")) {
    write_without_counters(facts, command, write);
  } else if (facts.since.includes(target_)) {
    command.read_protocol(write);
  } else if (facts.name == "xgroup|createconsumer" && knows(target_, "xgroup", "create")) {
    dropped_.insert("consumers with no pending entries, which come back at their next read");
  } else {
    return facts.name == "hsetex" && knows(target_, "hpexpireat") &&
           write_as_two_commands(command, write);
  }
  return true;
}

void Downgrader::write_without_counters(const CommandFacts& facts, const Command& command,
                                        const Write& write) {
  if (facts.name == "xadd" || facts.first_option == 0) return command.read_protocol(write);
  const std::vector<std::string> owned = command.words();
  std::vector<std::string_view> words{owned.begin(), owned.end()};
  const std::vector<UsedOption> options = options_in(facts, words);
  for (auto option = options.rbegin(); option != options.rend(); ++option) {
    if (option->facts->since.includes(target_)) continue;
    dropped_.insert("streams' ENTRIESADDED, MAXDELETEDID and ENTRIESREAD counters");
    words.erase(words.begin() + static_cast<std::ptrdiff_t>(option->at),
                words.begin() + static_cast<std::ptrdiff_t>(option->end));
  }
  std::string encoded;
  append_command(encoded, words);
  write(encoded);
}

bool Downgrader::admit_library(std::string_view source) {
  const bool lacks_api = has(writer_, Feature::lua_server_api) &&
                         !has(target_, Feature::lua_server_api) && needs_valkey(source);
  if (knows(target_, "function", "load") && !lacks_api) return true;
  lose(fmt::format("function library {}{}", config_word(library_name(source)),
                   lacks_api ? " (it uses what only Valkey has)" : ""));
  return false;
}

void Downgrader::lose(std::string what) {
  if (lost_.size() < kMostLossesNamed) {
    lost_.insert(std::move(what));
  } else if (!lost_.contains(what)) {
    lost_more_ = true;
  }
}

void Downgrader::require_no_loss() const {
  if (lost_.empty()) return;
  throw Error(
      ErrorKind::refused,
      fmt::format("{} would lose data: {}{}", target_.name(), fmt::join(lost_, ", "),
                  lost_more_ ? ", and more" : ""),
      {.advice = "delete or convert these on the server first, or choose a newer --target"});
}

}  // namespace aofkit
