#include <algorithm>

#include <aofkit/aofdir/read/command_filter.h>
#include <aofkit/aofdir/read/other_databases.h>
#include <aofkit/aofdir/read/replay.h>
#include <aofkit/aofdir/read/word_heads.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

/// Also true of a command that can change keys which it does not name.
bool has_key_like(const Command& command, const GlobSet& globs) {
  const CommandFacts* const facts = facts_of(command);
  // Any word of a command that is not known may be a key.
  std::vector<WordRange> keys{{1, command.word_count}};
  if (facts == nullptr && may_be_renamed_flush(command)) return true;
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
    found = found || (is_key && piece.is_first() && globs.matches(piece.bytes));
  });
  return found;
}

/// A few commands reach beyond the database that they run in.
bool can_change(const Command& command, Db db) {
  const CommandFacts* const facts = facts_of(command);
  if (facts == nullptr) return command.db == db || may_be_renamed_flush(command);
  if (facts->effect == Effect::wipes_keys) return command.db == db || facts->name != "flushdb";
  return (command.db == db && facts->effect != Effect::swaps_keys) ||
         std::ranges::count(other_databases_of(command), db) > 0;
}

}  // namespace

bool may_be_renamed_flush(const Command& command) {
  return command.word_count == 1 ||
         (command.word_count == 2 && (equals_ignoring_case(command.argument, "async") ||
                                      equals_ignoring_case(command.argument, "sync")));
}

bool CommandFilter::accepts_name(const Part* part, std::string_view name) const {
  return names.empty() || std::ranges::any_of(names, [part, name](const std::string& wanted) {
           return equals_ignoring_case(wanted, name) ||
                  equals_ignoring_case(wanted, own_name_of(part, name));
         });
}

bool CommandFilter::accepts(const Command& command) const {
  if ((since || until) && !command.time) return false;
  if ((since && command.time < since) || (until && command.time > until) ||
      !accepts_name(command.part, command.name)) {
    return false;
  }
  const bool is_of_key = keys.empty()
                             ? !db || command.db == db || can_change(command, *db)
                             : (!db || can_change(command, *db)) && has_key_like(command, keys);
  return is_of_key && (!test || test(command));
}

}  // namespace aofkit
