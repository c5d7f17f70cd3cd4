#include <algorithm>
#include <cctype>
#include <utility>

#include <aofkit/aofdir/server/commands.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::size_t kLongestName = 32;

/// The first row at or after this name.
const CommandFacts* row_from(const std::string& lower_name) {
  const auto table = known_commands();
  const auto row =
      std::ranges::lower_bound(table, std::string_view{lower_name}, {}, &CommandFacts::name);
  return row == table.end() ? nullptr : &*row;
}

const CommandFacts* row_named(const std::string& lower_name) {
  const CommandFacts* const row = row_from(lower_name);
  return row != nullptr && row->name == lower_name ? row : nullptr;
}

std::string shouted(std::string_view name) {
  std::string text;
  for (const char letter : name) {
    text += letter == '|' ? ' ' : static_cast<char>(std::toupper(letter));
  }
  return text;
}

std::uint64_t count_at(Words words, std::size_t index) {
  return index < words.size() ? parse_number<std::uint32_t>(words[index]).value_or(0) : 0;
}

std::size_t words_taken(Takes takes, Words words, std::size_t option_at) {
  const std::size_t next = option_at + 1;
  switch (takes) {
    case Takes::nothing: return 0;
    case Takes::two_words: return 2;
    case Takes::threshold:
      return next < words.size() && (words[next] == "=" || words[next] == "~") ? 2 : 1;
    case Takes::fields: return 1 + count_at(words, next);
    case Takes::field_pairs: return 1 + 2 * count_at(words, next);
    default: return 1;
  }
}

WordRange range_of(const KeyPlaces& places, Words words, std::uint64_t word_count) {
  const auto first = static_cast<std::uint64_t>(places.first);
  const auto step = static_cast<std::uint64_t>(places.step);
  if (places.is_counted) {
    return {first + 1, first + 1 + step * count_at(words, first), step, places.use};
  }
  const std::int64_t last =
      places.last < 0 ? static_cast<std::int64_t>(word_count) + places.last : places.last;
  return {first, static_cast<std::uint64_t>(std::max<std::int64_t>(last + 1, 0)), step, places.use};
}

bool are_all_the_options(const CommandFacts& command, const std::vector<UsedOption>& options,
                         std::uint64_t word_count) {
  return options.empty() ? std::cmp_equal(word_count, command.first_option)
                         : options.back().end == word_count;
}

/// Some commands replace their key only with the right options.
bool keeps_old_value(const CommandFacts& command, const std::vector<UsedOption>& options,
                     std::uint64_t word_count) {
  const auto name_of = [](const UsedOption& option) { return option.facts->name; };
  if (command.name.starts_with("restore")) {
    return std::ranges::count(options, "replace", name_of) == 0;
  }
  const auto sets_expiry = [](std::string_view name) {
    return name.starts_with("ex") || name.starts_with("px");
  };
  return command.name == "set" && !(are_all_the_options(command, options, word_count) &&
                                    std::ranges::all_of(options, sets_expiry, name_of));
}

bool is_in_form(const FormFacts& form, Words words, std::uint64_t word_count) {
  if (words.size() <= form.at) return false;
  const Words rest = words.subspan(form.at);
  const auto is_it = [&form](std::string_view word) {
    return equals_ignoring_case(word, form.name);
  };
  switch (form.sign) {
    case FormFacts::Sign::any_word: break;
    case FormFacts::Sign::word: return is_it(rest.front());
    case FormFacts::Sign::later_word: return std::ranges::any_of(rest, is_it);
    case FormFacts::Sign::capitals: return lower_case(rest.front()) != rest.front();
    case FormFacts::Sign::after_fields: return fields_in(words).end < word_count;
    case FormFacts::Sign::aggregate:
      return std::ranges::adjacent_find(
                 rest, [&is_it](std::string_view first, std::string_view second) {
                   return equals_ignoring_case(first, "aggregate") && is_it(second);
                 }) != rest.end();
  }
  return true;
}

}  // namespace

const CommandFacts* find_command(std::string_view name, std::string_view second_word) {
  if (name.size() > kLongestName || contains(name, "|")) return nullptr;
  const std::string lower_name = lower_case(name);
  if (const CommandFacts* const row = row_named(lower_name)) return row;
  return row_named(lower_name + '|' + lower_case(second_word.substr(0, kLongestName)));
}

const CommandFacts* find_command(Words words) {
  return words.empty() ? nullptr : find_command(words[0], words.size() > 1 ? words[1] : "");
}

bool has_subcommands(std::string_view name) {
  const std::string prefix = lower_case(name.substr(0, kLongestName)) + '|';
  const CommandFacts* const row = row_from(prefix);
  return row != nullptr && row->name.starts_with(prefix);
}

bool is_too_short(std::uint64_t word_count, const CommandFacts* command) {
  return command != nullptr && std::cmp_less(word_count, std::abs(command->arity));
}

std::string spelling_of(const CommandFacts& command) { return shouted(command.name); }

std::span<const OptionFacts> options_of(const CommandFacts& command) {
  if (command.first_option == 0) return {};
  const auto all = known_options();
  return {std::ranges::lower_bound(all, command.name, {}, &OptionFacts::command),
          std::ranges::upper_bound(all, command.name, {}, &OptionFacts::command)};
}

std::span<const FormFacts> forms_of(const CommandFacts& command) {
  const auto all = known_forms();
  return {std::ranges::lower_bound(all, command.name, {}, &FormFacts::command),
          std::ranges::upper_bound(all, command.name, {}, &FormFacts::command)};
}

WordRange fields_in(Words words) {
  std::size_t at = 2;
  while (at < words.size() && !equals_ignoring_case(words[at], "fields")) ++at;
  return {
      at,
      at + 2 + (equals_ignoring_case(words.front(), "hsetex") ? 2 : 1) * count_at(words, at + 1)};
}

std::vector<UsedOption> options_in(const CommandFacts& command, Words words) {
  std::vector<UsedOption> used;
  const auto options = options_of(command);
  auto at = static_cast<std::size_t>(command.first_option);
  if (command.keys[0].is_counted) at = range_of(command.keys[0], words, words.size()).end;
  while (at < words.size()) {
    const auto option = std::ranges::find_if(options, [word = words[at]](const OptionFacts& row) {
      return equals_ignoring_case(row.name, word);
    });
    if (option == options.end()) break;
    const std::size_t end = at + 1 + words_taken(option->takes, words, at);
    if (end > words.size()) break;
    used.push_back({&*option, std::exchange(at, end), end});
  }
  return used;
}

bool keys_depend_on_words(const CommandFacts& command) {
  return std::ranges::any_of(command.keys, &KeyPlaces::is_counted) ||
         std::ranges::count(options_of(command), Takes::key, &OptionFacts::takes) > 0;
}

std::vector<WordRange> keys_in(const CommandFacts& command, Words words, std::uint64_t word_count) {
  std::vector<WordRange> ranges;
  for (const KeyPlaces& places : command.keys) {
    if (places.first != 0) ranges.push_back(range_of(places, words, word_count));
  }
  const std::vector<UsedOption> options = options_in(command, words);
  if (keeps_old_value(command, options, word_count)) ranges.front().use = KeyUse::written;
  for (const UsedOption& option : options) {
    if (option.facts->takes == Takes::key) ranges.push_back({option.at + 1, option.end});
  }
  return ranges;
}

bool names_all_its_keys(const CommandFacts& command, Words words, std::uint64_t word_count) {
  if (command.hides_keys) return false;
  // Only in these does an option say which key is meant.
  if (command.keys[0].use != KeyUse::read) return true;
  const std::vector<UsedOption> options = options_in(command, words);
  return are_all_the_options(command, options, word_count) &&
         std::ranges::none_of(options, [](const UsedOption& option) {
           return option.facts->name == "by" || option.facts->name == "get";
         });
}

std::optional<Novelty> novelty_for(const ServerVersion& server, Words words,
                                   std::uint64_t word_count) {
  const CommandFacts* const command = find_command(words);
  if (command == nullptr) return std::nullopt;
  if (!command->since.includes(server)) return Novelty{spelling_of(*command), command->since};
  for (const UsedOption& option : options_in(*command, words)) {
    if (!option.facts->since.includes(server)) {
      return Novelty{spelling_of(*command) + " with " + shouted(option.facts->name),
                     command->since.with(option.facts->since)};
    }
  }
  for (const FormFacts& form : forms_of(*command)) {
    if (!form.since.includes(server) &&
        is_in_form(form, words, std::max<std::uint64_t>(word_count, words.size()))) {
      return Novelty{spelling_of(*command) + " with " + std::string{form.name},
                     command->since.with(form.since)};
    }
  }
  return std::nullopt;
}

int imports_opened_by(Words words) {
  if (words.size() < 3 || !equals_ignoring_case(words[0], "cluster") ||
      !equals_ignoring_case(words[1], "syncslots")) {
    return 0;
  }
  if (equals_ignoring_case(words[2], "establish")) return 1;
  return equals_ignoring_case(words[2], "finish") ? -1 : 0;
}

bool is_for_replicas_only(Words words) {
  const CommandFacts* const command = find_command(words);
  if (command == nullptr) return false;
  if (command->name != "cluster|syncslots") return command->effect == Effect::replicas_only;
  // An AOF gets only the start and the end of an import; replicas also get the talk in between.
  return words.size() > 2 && imports_opened_by(words) == 0;
}

}  // namespace aofkit
