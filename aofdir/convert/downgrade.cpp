#include <aofkit/aofdir/convert/downgrade.h>
#include <aofkit/aofdir/convert/function_library.h>
#include <aofkit/aofdir/convert/older_forms.h>
#include <aofkit/aofdir/convert/payload.h>
#include <aofkit/aofdir/read/word_heads.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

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
