#include <algorithm>
#include <array>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/upgrade/downgrade.h>

namespace aofkit {
namespace {

constexpr std::size_t kMostLossesNamed = 50;

struct Introduced {
  std::string_view command;
  int major;
  int minor;
};

constexpr std::array<Introduced, 13> kRewriteCommands{{{"select", 1, 0},
                                                       {"set", 1, 0},
                                                       {"rpush", 1, 0},
                                                       {"sadd", 1, 0},
                                                       {"zadd", 1, 0},
                                                       {"hmset", 2, 0},
                                                       {"pexpireat", 2, 6},
                                                       {"xadd", 5, 0},
                                                       {"xsetid", 5, 0},
                                                       {"xgroup", 5, 0},
                                                       {"xclaim", 5, 0},
                                                       {"function", 7, 0},
                                                       {"hpexpireat", 7, 4}}};

/// The start of each of the first three words.
std::array<std::string, 3> word_heads(const Command& command) {
  std::array<std::string, 3> heads;
  command.read_words([&heads](const WordPiece& piece) {
    if (piece.index < heads.size() && piece.is_first()) {
      heads.at(piece.index) = piece.bytes.substr(0, 200);
    }
  });
  return heads;
}

std::string what_it_restores(const Command& command, std::string_view name) {
  const auto heads = word_heads(command);
  if (name != "function") {
    return fmt::format("key {} in database {} ({})",
                       config_word(heads.at(name == "xgroup" ? 2 : 1)), command.db,
                       printable(command.name));
  }
  for (const std::string_view word : split(split(heads[2], '\n').front(), ' ')) {
    if (word.starts_with("name=")) {
      return "function library " + config_word(trimmed(word.substr(5)));
    }
  }
  return "a function library";
}

}  // namespace

void Downgrader::translate(const Command& command,
                           const std::function<void(std::string_view)>& write) {
  const std::string name = lower_case(command.name);
  const auto* const known = std::ranges::find(kRewriteCommands, name, &Introduced::command);
  const bool is_no_older =
      target_.family == writer_.family &&
      std::pair{target_.major, target_.minor} >= std::pair{writer_.major, writer_.minor};
  // Modules name their commands with a dot, and are the user's to load on the target.
  const bool is_safe = known == kRewriteCommands.end()
                           ? is_no_older || name.find('.') != std::string::npos
                           : target_.has_commands_of(known->major, known->minor);
  if (!is_safe) return lose(what_it_restores(command, name));
  if (name == "xsetid" || name == "xgroup") return translate_stream_command(command, write);
  command.read_protocol(write);
}

void Downgrader::translate_stream_command(const Command& command,
                                          const std::function<void(std::string_view)>& write) {
  const std::vector<std::string> owned = command.words();
  std::vector<std::string_view> words{owned.begin(), owned.end()};
  const bool is_group = equals_ignoring_case(command.name, "xgroup") && words.size() > 1;
  if (is_group && equals_ignoring_case(words[1], "createconsumer") &&
      !target_.has_commands_of(6, 2)) {
    dropped_.insert("consumers with no pending entries, which come back at their next read");
    return;
  }
  for (std::size_t option = is_group ? 5 : 3;
       option + 1 < words.size() && !target_.has_commands_of(7, 0);) {
    const std::string word = lower_case(words[option]);
    if (word == "entriesread" || word == "entriesadded" || word == "maxdeletedid") {
      dropped_.insert("streams' ENTRIESADDED, MAXDELETEDID and ENTRIESREAD counters");
      const auto place = words.begin() + static_cast<std::ptrdiff_t>(option);
      words.erase(place, place + 2);
    } else {
      ++option;
    }
  }
  std::string encoded;
  append_command(encoded, words);
  write(encoded);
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
