#pragma once

// What the table of commands says about one command.

#include <vector>

#include <aofkit/aofdir/server/command_table.h>

namespace aofkit {

/// A command's words, from its name on.
using Words = std::span<const std::string_view>;

/// In any letter case. Null for one that the table lacks, such as a module's.
const CommandFacts* find_command(std::string_view name, std::string_view second_word = {});
const CommandFacts* find_command(Words words);

/// Whether it takes a second word to say which command this is, as for `XGROUP`.
bool has_subcommands(std::string_view name);

/// A server reads past the words of such a command, and then does anything at all.
bool is_too_short(std::uint64_t word_count, const CommandFacts* command);

/// As a person writes it: "XGROUP CREATE".
std::string spelling_of(const CommandFacts& command);

std::span<const OptionFacts> options_of(const CommandFacts& command);

std::span<const FormFacts> forms_of(const CommandFacts& command);

struct UsedOption {
  const OptionFacts* facts = nullptr;
  std::size_t at = 0;
  std::size_t end = 0;  ///< After what it takes.
};

/// A value that spells an option is not taken for one.
std::vector<UsedOption> options_in(const CommandFacts& command, Words words);

/// Every `step`th word from `first` up to `end`.
struct WordRange {
  std::uint64_t first = 0;
  std::uint64_t end = 0;
  std::uint64_t step = 1;
  KeyUse use = KeyUse::written;  ///< Of keys.

  [[nodiscard]] bool holds(std::uint64_t index) const {
    return first <= index && index < end && (index - first) % step == 0;
  }
};

/// If not, `keys_in` needs no `words`.
bool keys_depend_on_words(const CommandFacts& command);

/// `words` may be only the first of the command's `word_count`.
std::vector<WordRange> keys_in(const CommandFacts& command, Words words, std::uint64_t word_count);

/// Whether `keys_in` has every key that the command may read or write, in its own database or the
/// one that it names. `words` may be only the first of its `word_count`.
bool names_all_its_keys(const CommandFacts& command, Words words, std::uint64_t word_count);

/// The part of a command that a server is too old for, or of the wrong family.
struct Novelty {
  std::string what;  ///< "HPERSIST", or "SET with IFEQ".
  Since since;
};

/// `words` may be only the first of the command's `word_count`.
std::optional<Novelty> novelty_for(const ServerVersion& server, Words words,
                                   std::uint64_t word_count = 0);

/// The word `FIELDS` of a command on hash fields, its count and its list.
WordRange fields_in(Words words);

/// 1 if it starts an import of slots, -1 if it ends one, and otherwise 0.
int imports_opened_by(Words words);
/// Whether a server sends it to replicas, and never writes it in an AOF.
bool is_for_replicas_only(Words words);

}  // namespace aofkit
