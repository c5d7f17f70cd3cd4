#include <algorithm>

#include <aofkit/aofdir/read/word_heads.h>
#include <aofkit/aofdir/slices/command_keys.h>
#include <aofkit/aofdir/slices/slice.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

using Reach = CommandKeys::Reach;

std::uint64_t size_of(const WordRange& range) {
  return (range.end - range.first + range.step - 1) / range.step;
}

/// Without the words that the command lacks.
std::vector<WordRange> within(std::vector<WordRange> ranges, std::uint64_t word_count) {
  for (WordRange& range : ranges) range.end = std::min(range.end, word_count);
  std::erase_if(ranges, [](const WordRange& range) { return range.first >= range.end; });
  return ranges;
}

}  // namespace

std::uint64_t CommandKeys::count() const {
  std::uint64_t keys = 0;
  for (const WordRange& range : ranges) keys += size_of(range);
  return keys;
}

void CommandKeys::for_each(const Command& command,
                           const std::function<void(std::string_view, Db, KeyUse)>& visit) const {
  std::string joined;
  command.read_words([&](const WordPiece& piece) {
    const auto is_key = [&piece](const WordRange& range) { return range.holds(piece.index); };
    if (std::ranges::none_of(ranges, is_key)) return;
    std::string_view name = piece.bytes;
    if (piece.bytes.size() != piece.size) {
      if (piece.is_first()) joined.clear();
      name = joined += piece.bytes;
      if (!piece.is_last()) return;
    }
    for (const WordRange& range : ranges) {
      if (!is_key(range)) continue;
      visit(name, destination && &range == &ranges.back() ? *destination : command.db, range.use);
    }
  });
}

CommandKeys keys_of(const Command& command, const CommandFacts* facts,
                    const FindModuleKeys& find_module_keys) {
  const std::uint64_t word_count = command.word_count;
  CommandKeys keys;
  if (facts == nullptr) {
    if (const auto places = find_module_keys(command.name)) {
      keys.ranges = within(keys_in({.keys = {*places}}, {}, word_count), word_count);
    }
    return keys.ranges.empty() ? CommandKeys{Reach::no_key} : keys;
  }
  if (is_too_short(word_count, facts)) return {Reach::no_key};
  if (facts->needs_cluster || facts->effect == Effect::wipes_keys ||
      facts->effect == Effect::swaps_keys) {
    return {Reach::any_key};
  }
  // It gives a server's slots to another, and so may delete their keys.
  if (facts->name == "cluster|setslot") throw_unknown_keys(command);

  std::optional<WordHeads> heads;
  if (facts->first_option > 0 || keys_depend_on_words(*facts) || facts->name == "move") {
    heads.emplace(command);
  }
  const Words words = heads ? heads->words() : Words{};
  if (!names_all_its_keys(*facts, words, word_count)) throw_unknown_keys(command);
  keys.ranges = within(keys_in(*facts, words, word_count), word_count);
  if (keys.ranges.empty()) return {Reach::no_key};
  if (keys.ranges.size() == 1 && keys.ranges[0].use == KeyUse::read) {
    keys.ranges[0].use = KeyUse::written;  // So that its owner carries it out all the same.
  }
  if (facts->treats_keys_apart) {
    keys.reach =
        (word_count - 1) % keys.ranges[0].step == 0 ? Reach::each_key_apart : Reach::no_key;
  }
  if (facts->name == "move") {
    keys.destination = database_named(words[2], command);
    keys.ranges.push_back(keys.ranges.front());
  }
  if (facts->name == "copy") {
    for (const UsedOption& option : options_in(*facts, words)) {
      if (option.facts->name == "db") {
        keys.destination = database_named(words[option.at + 1], command);
      }
    }
  }
  return keys;
}

bool has_one_plain_key(const CommandFacts& facts) {
  const auto& [first, second] = facts.keys;
  return first.first == 1 && (first.last == 1 || facts.treats_keys_apart) && second.first == 0 &&
         !keys_depend_on_words(facts) && !facts.hides_keys && facts.name != "move";
}

Db database_named(std::string_view word, const Command& command) {
  const auto number = parse_number<std::int32_t>(word);
  if (!number || *number < 0 || std::to_string(*number) != word) throw_unknown_keys(command);
  return Db{static_cast<std::uint32_t>(*number)};
}

void throw_unknown_keys(const Command& command) {
  throw NeedsWholeReplay{fmt::format("it cannot be known which keys {} uses, at {}:{}",
                                     config_word(command.name), printable(command.part->entry.file),
                                     command.span.begin)};
}

}  // namespace aofkit
