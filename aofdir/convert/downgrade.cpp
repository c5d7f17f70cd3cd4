#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/convert/downgrade.h>
#include <aofkit/aofdir/convert/function_library.h>
#include <aofkit/aofdir/read/word_heads.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

bool knows(const ServerVersion& server, std::string_view name, std::string_view second = {}) {
  return find_command(name, second)->since.includes(server);
}

/// A serialized value ends in its RDB version, in two bytes, and a checksum in eight.
std::optional<RdbVersion> payload_version(const Command& command, const CommandFacts& facts) {
  constexpr std::size_t kTrailerSize = 10;
  constexpr int kFirstOfValkey = 80;
  if (!facts.name.starts_with("restore") && facts.name != "function|restore") return std::nullopt;
  std::string end;
  command.read_words([&](const WordPiece& piece) {
    if (piece.index != (facts.name == "function|restore" ? 2U : 3U)) return;
    end += piece.bytes.substr(piece.bytes.size() - std::min(piece.bytes.size(), kTrailerSize));
    end.erase(0, end.size() - std::min(end.size(), kTrailerSize));
  });
  if (end.size() < kTrailerSize) return std::nullopt;
  const int number = static_cast<std::uint8_t>(end[0]) + 256 * static_cast<std::uint8_t>(end[1]);
  return RdbVersion{number < kFirstOfValkey ? RdbDialect::redis : RdbDialect::valkey, number};
}

std::string what_goes_with(const Command& command, std::size_t key_at, std::string_view what) {
  const WordHeads heads{command};
  if (key_at == 0 || key_at >= heads.words().size()) return "the command " + std::string{what};
  return describe_key(heads.words()[key_at], command.db, what);
}

/// A server logs an expiring string as `SET key value PXAT time`.
bool write_set_and_deadline(const Command& set, const Sink& write) {
  if (set.word_count != 5) return false;
  const std::vector<std::string> words = set.words();
  if (!equals_ignoring_case(words[3], "pxat")) return false;
  write(encode_command({"SET", words[1], words[2]}));
  write(encode_command({"PEXPIREAT", words[1], words[4]}));
  return true;
}

/// And an expiring field as `HSETEX key PXAT time FIELDS 1 field value`.
bool write_field_and_deadline(const Command& hsetex, const Sink& write) {
  if (hsetex.word_count != 8) return false;
  const std::vector<std::string> words = hsetex.words();
  if (!equals_ignoring_case(words[2], "pxat")) return false;
  write(encode_command({"HSET", words[1], words[6], words[7]}));
  write(encode_command({"HPEXPIREAT", words[1], words[3], "FIELDS", "1", words[6]}));
  return true;
}

}  // namespace

std::optional<Novelty> novelty_in(const Command& command, const CommandFacts& facts,
                                  const ServerVersion& server) {
  if (!facts.since.includes(server)) return Novelty{spelling_of(facts), facts.since};
  if (const auto version = payload_version(command, facts); version && !server.can_read(*version)) {
    return Novelty{fmt::format("{} of a value in {}", spelling_of(facts), version->header()),
                   readers_of(*version)};
  }
  const bool has_options =
      facts.first_option > 0 && std::cmp_greater(command.word_count, facts.first_option);
  return has_options ? novelty_for(server, WordHeads{command}.words()) : std::nullopt;
}

void Downgrader::translate(const Command& command, const Sink& write) {
  const CommandFacts* const facts = find_command(command.name, command.argument);
  if (facts == nullptr) {
    const bool is_no_older =
        target_.family == writer_.family &&
        std::pair{target_.major, target_.minor} >= std::pair{writer_.major, writer_.minor};
    // Modules name their commands with a dot, and are the user's to load on the target.
    if (is_no_older || contains(command.name, ".")) return command.read_protocol(write);
    return losses_.lose(what_goes_with(command, 1, printable(command.name)));
  }
  if (facts->name == "function|load") {
    if (admit_library(command.words().back(), writer_, target_, losses_))
      command.read_protocol(write);
    return;
  }
  const auto novelty = novelty_in(command, *facts, target_);
  if (!novelty) return command.read_protocol(write);
  if (write_otherwise(*facts, command, write)) return;
  const KeyPlaces& keys = facts->keys[0];
  losses_.lose(what_goes_with(
      command, static_cast<std::size_t>(keys.first) + (keys.is_counted ? 1 : 0), novelty->what));
}

/// False if the target has no other way to the same data.
bool Downgrader::write_otherwise(const CommandFacts& facts, const Command& command,
                                 const Sink& write) {
  if (facts.name == "set") return write_set_and_deadline(command, write);
  if (facts.name == "hsetex")
    return knows(target_, "hpexpireat") && write_field_and_deadline(command, write);
  if (facts.name == "xgroup|createconsumer" && knows(target_, "xgroup", "create")) {
    losses_.leave_out("consumers with no pending entries, which come back at their next read");
    return true;
  }
  const bool has_counters = facts.name == "xsetid" || facts.name.starts_with("xgroup|");
  return has_counters && facts.since.includes(target_) &&
         write_without_counters(facts, command, write);
}

bool Downgrader::write_without_counters(const CommandFacts& facts, const Command& command,
                                        const Sink& write) {
  const std::vector<std::string> owned = command.words();
  std::vector<std::string_view> words{owned.begin(), owned.end()};
  const std::vector<UsedOption> options = options_in(facts, words);
  for (auto option = options.rbegin(); option != options.rend(); ++option) {
    if (option->facts->since.includes(target_)) continue;
    words.erase(words.begin() + static_cast<std::ptrdiff_t>(option->at),
                words.begin() + static_cast<std::ptrdiff_t>(option->end));
  }
  losses_.leave_out(std::string{kStreamCounters});
  std::string encoded;
  append_command(encoded, words);
  write(encoded);
  return true;
}

}  // namespace aofkit
