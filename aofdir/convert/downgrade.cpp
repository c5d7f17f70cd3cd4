#include <algorithm>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/convert/conversion.h>
#include <aofkit/aofdir/convert/downgrade.h>
#include <aofkit/aofdir/convert/function_library.h>
#include <aofkit/aofdir/convert/payload.h>
#include <aofkit/aofdir/io/buffered_writer.h>
#include <aofkit/aofdir/read/word_heads.h>
#include <aofkit/aofdir/server/commands.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

using WordList = std::vector<std::string_view>;

class OlderForm {
 public:
  OlderForm(const CommandFacts& facts, Words words, const ServerVersion& target, const Sink& sink,
            Losses& losses)
      : facts_(facts), words_(words), target_(target), sink_(sink), losses_(losses) {}

  bool write() {
    const std::string_view name = facts_.name;
    if (name == "hsetex" && !knows("hsetex")) return fields_and_deadline();
    if (name == "xgroup|createconsumer" && knows("xgroup", "create")) {
      losses_.leave_out("consumers with no pending entries, which come back at their next read");
      return true;
    }
    if (!facts_.since.includes(target_)) return false;
    if (name == "set") return set_and_deadline();
    if (name == "lpop" || name == "rpop") return trim();
    if (name == "hsetex" || name == "hpexpireat") return fields_last();
    if (name.starts_with("restore")) return older_payload();
    const bool has_counters = name == "xsetid" || name.starts_with("xgroup|");
    if (has_counters) losses_.leave_out(std::string{kStreamCounters});
    return (has_counters || name == "pexpireat" || name.starts_with("flush")) &&
           without_new_options();
  }

 private:
  [[nodiscard]] bool knows(std::string_view name, std::string_view second = {}) const {
    return find_command(name, second)->since.includes(target_);
  }

  bool put(const WordList& words) {
    if (novelty_for(target_, words)) return false;
    std::string encoded;
    append_command(encoded, words);
    sink_(encoded);
    return true;
  }

  [[nodiscard]] WordList without(std::uint64_t first, std::uint64_t end) const {
    WordList rest{words_.begin(), words_.begin() + static_cast<std::ptrdiff_t>(first)};
    rest.insert(rest.end(), words_.begin() + static_cast<std::ptrdiff_t>(end), words_.end());
    return rest;
  }

  /// A server logs an expiring string as `SET key value PXAT time`.
  bool set_and_deadline() {
    return words_.size() == 5 && equals_ignoring_case(words_[3], "pxat") &&
           put({"SET", words_[1], words_[2]}) && put({"PEXPIREAT", words_[1], words_[4]});
  }

  bool trim() {
    const auto count = parse_number<std::int64_t>(words_[2]);
    if (!count || *count < 0) return false;
    if (facts_.name == "lpop") return put({"LTRIM", words_[1], words_[2], "-1"});
    return put({"LTRIM", words_[1], "0", std::to_string(-1 - *count)});
  }

  bool fields_last() {
    const WordRange fields = fields_in(words_);
    if (fields.end > words_.size()) return false;
    WordList words = without(fields.first, fields.end);
    const Words list = words_.subspan(fields.first, fields.end - fields.first);
    words.insert(words.end(), list.begin(), list.end());
    return put(words);
  }

  bool fields_and_deadline() {
    const WordRange fields = fields_in(words_);
    if (fields.end > words_.size()) return false;
    const WordList rest = without(fields.first, fields.end);
    const bool expires = rest.size() == 4 && equals_ignoring_case(rest[2], "pxat");
    // Where no field can expire there is no expiry to keep.
    const bool keeps_nothing =
        rest.size() == 3 && equals_ignoring_case(rest[2], "keepttl") && !knows("hpexpireat");
    if (expires ? !knows("hpexpireat") : rest.size() != 2 && !keeps_nothing) return false;
    WordList set{"HSET", words_[1]};
    WordList expire{"HPEXPIREAT", words_[1], rest.back(), "FIELDS", words_[fields.first + 1]};
    for (std::uint64_t at = fields.first + 2; at < fields.end; at += 2) {
      set.insert(set.end(), {words_[at], words_[at + 1]});
      expire.push_back(words_[at]);
    }
    return put(set) && (!expires || put(expire));
  }

  bool older_payload() {
    const auto value = read_payload(words_[3]);
    std::string payload;
    try {
      if (!value || target_.rdb().number < 9 ||
          make_payload(*value, {target_.rdb(), {}, trailers_of(target_)}, payload, losses_)) {
        return false;
      }
    } catch (const RdbFault&) {
      return false;
    }
    WordList words{words_.begin(), words_.end()};
    words[3] = payload;
    return put(words);
  }

  bool without_new_options() {
    WordList words{words_.begin(), words_.end()};
    const std::vector<UsedOption> options = options_in(facts_, words_);
    for (auto option = options.rbegin(); option != options.rend(); ++option) {
      if (option->facts->since.includes(target_)) continue;
      words.erase(words.begin() + static_cast<std::ptrdiff_t>(option->at),
                  words.begin() + static_cast<std::ptrdiff_t>(option->end));
    }
    return put(words);
  }

  const CommandFacts& facts_;
  Words words_;
  const ServerVersion& target_;
  const Sink& sink_;
  Losses& losses_;
};

/// Writes commands that `target` knows, and that have the effect of this one, which it does not.
/// False if there are none. A server logs a conditional command only if its condition held.
bool write_older_form(const CommandFacts& facts, Words words, const ServerVersion& target,
                      const Sink& write, Losses& losses) {
  return std::ssize(words) >= std::abs(facts.arity) &&
         OlderForm{facts, words, target, write, losses}.write();
}

std::optional<RdbVersion> version_of_payload(const Command& command, const CommandFacts& facts) {
  if (!facts.name.starts_with("restore") && facts.name != "function|restore") return std::nullopt;
  std::string end;
  command.read_words([&](const WordPiece& piece) {
    if (piece.index != (facts.name == "function|restore" ? 2U : 3U)) return;
    end +=
        piece.bytes.substr(piece.bytes.size() - std::min(piece.bytes.size(), kPayloadTrailerSize));
    end.erase(0, end.size() - std::min(end.size(), kPayloadTrailerSize));
  });
  return payload_version(end);
}

/// Whether the target takes each library that the command loads.
bool admit_libraries(const Command& command, const CommandFacts& facts, const ServerVersion& writer,
                     const ServerVersion& target, Losses& losses) {
  if (facts.name == "function|load") {
    return admit_library(command.words().back(), writer, target, losses);
  }
  if (facts.name != "function|restore" || command.word_count < 3) return true;
  const std::string payload = command.words()[2];
  bool admits_all = true;
  try {
    for (RdbBytes bytes{payload};
         bytes.rest().size() > kPayloadTrailerSize && bytes.byte() == kFunction;) {
      admits_all = admit_library(bytes.string(), writer, target, losses) && admits_all;
    }
  } catch (const RdbFault&) {
    // No server takes such a payload, so the target is no worse than the writer.
  }
  return admits_all;
}

std::string what_goes_with(const Command& command, std::size_t key_at, std::string_view what) {
  const WordHeads heads{command};
  if (key_at == 0 || key_at >= heads.words().size()) return "the command " + std::string{what};
  return describe_key(heads.words()[key_at], command.db, what);
}

}  // namespace

std::optional<Novelty> novelty_in(const Command& command, const CommandFacts& facts,
                                  const ServerVersion& server) {
  if (!facts.since.includes(server)) return Novelty{spelling_of(facts), facts.since};
  if (const auto version = version_of_payload(command, facts);
      version && !server.can_read(*version)) {
    return Novelty{fmt::format("{} of a value in {}", spelling_of(facts), version->header()),
                   readers_of(*version)};
  }
  if (Losses losses; !admit_libraries(command, facts, server, server, losses)) {
    return Novelty{spelling_of(facts) + " of a library for Valkey",
                   since_of(Feature::lua_server_api)};
  }
  const bool has_options =
      facts.first_option > 0 && std::cmp_greater(command.word_count, facts.first_option);
  if (!has_options && forms_of(facts).empty()) return std::nullopt;
  return novelty_for(server, WordHeads{command}.words(), command.word_count);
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
  if (!admit_libraries(command, *facts, writer_, target_, losses_)) return;
  const auto novelty = novelty_in(command, *facts, target_);
  if (!novelty) return command.read_protocol(write);
  const std::vector<std::string> owned = command.words();
  if (write_older_form(*facts, std::vector<std::string_view>{owned.begin(), owned.end()}, target_,
                       write, losses_)) {
    return;
  }
  const KeyPlaces& keys = facts->keys[0];
  losses_.lose(what_goes_with(
      command, static_cast<std::size_t>(keys.first) + (keys.is_counted ? 1 : 0), novelty->what));
}

}  // namespace aofkit
