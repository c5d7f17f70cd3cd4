#include "tools/aofctl/command_filter.h"

#include <algorithm>

#include <aofkit/aofdir/read/word_heads.h>
#include <aofkit/core/text.h>

namespace aofkit::cli {
namespace {

/// Also true of a command that can change keys which it does not name.
bool has_key_like(const Command& command, std::string_view glob) {
  const CommandFacts* const facts = find_command(command.name, command.argument);
  std::vector<WordRange> keys{{1, 2}};  // The best guess for a module's command.
  if (facts != nullptr) {
    if (facts->effect == Effect::wipes_keys || facts->effect == Effect::swaps_keys) return true;
    keys = keys_depend_on_words(*facts)
               ? keys_in(*facts, WordHeads{command}.words(), command.word_count)
               : keys_in(*facts, {}, command.word_count);
  }
  bool found = false;
  command.read_words([&](const WordPiece& piece) {
    const bool is_key = std::ranges::any_of(
        keys, [&piece](const WordRange& range) { return range.holds(piece.index); });
    found = found || (is_key && piece.is_first() && matches_glob(glob, piece.bytes));
  });
  return found;
}

}  // namespace

bool CommandFilter::accepts(const Command& command) const {
  const auto is_its_name = [&command](const std::string& name) {
    return equals_ignoring_case(name, command.name);
  };
  if ((since || until) && !command.time) return false;
  if ((since && command.time < since) || (until && command.time > until) ||
      (db && command.db != db)) {
    return false;
  }
  return (names.empty() || std::ranges::any_of(names, is_its_name)) &&
         (!key_glob || has_key_like(command, *key_glob));
}

}  // namespace aofkit::cli
