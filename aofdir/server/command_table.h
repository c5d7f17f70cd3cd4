#pragma once

// The one table of commands: every one that an AOF or a replication stream can hold, and their
// options. commands.h asks questions of it.

#include <array>

#include <aofkit/aofdir/server/releases.h>

namespace aofkit {

/// What a command that succeeds does with a key.
enum class KeyUse : std::uint8_t {
  written,   ///< It may be read too.
  read,      ///< It stays as it is.
  replaced,  ///< What it held before makes no difference, to it or to any other key.
  removed,   ///< It is read, and is gone afterwards.
};

/// Which words of a command are keys. The command's name is word 0.
struct KeyPlaces {
  int first = 0;  ///< 0 for none.
  int last = 0;   ///< Below 0 it counts from the end: -1 is the last word.
  int step = 1;
  bool is_counted = false;  ///< The word at `first` says how many keys follow it.
  KeyUse use = KeyUse::written;
};

enum class Effect : std::uint8_t {
  on_keys,        ///< On those that it names, if any.
  swaps_keys,     ///< It can change keys that it does not name.
  wipes_keys,     ///< It can delete keys that it does not name.
  replicas_only,  ///< A server sends it to replicas, and never writes it in an AOF.
};

enum class TimeUnit : std::uint8_t { none, seconds, milliseconds };

struct CommandFacts {
  std::string_view name;  ///< In lower case; with a subcommand as in "xgroup|create".
  int arity = 0;          ///< Its words; below 0, the least number of them.
  Since since = from_redis(1);
  std::array<KeyPlaces, 2> keys{{{1, 1}}};
  /// The word at which its options start, after any counted keys; 0 if none matter here.
  int first_option = 0;
  TimeUnit countdown = TimeUnit::none;  ///< Of a relative expiry in word 2.
  std::string_view absolute_form;       ///< The command that is logged in its place, if another.
  Effect effect = Effect::on_keys;
  bool needs_cluster = false;
  /// What it does to one of its keys does not depend on the others, so that it can be split.
  bool treats_keys_apart = false;
  /// It may use keys that `keys` does not name, or rests on what its connection did before.
  bool hides_keys = false;
};

/// What follows an option's name.
enum class Takes : std::uint8_t {
  nothing,
  one_word,
  two_words,
  key,
  threshold,  ///< A word, perhaps after `=` or `~`.
  fields,     ///< A count, and that many words.
  field_pairs,
  seconds,  ///< From now.
  milliseconds,
};

struct OptionFacts {
  std::string_view command;
  std::string_view name;
  Takes takes = Takes::nothing;
  Since since = from_redis(1);  ///< Its command's own release counts as well.
};

/// A newer way to write a command that no walk of its options shows.
struct FormFacts {
  enum class Sign : std::uint8_t {
    any_word,      ///< There is a word at `at`.
    word,          ///< The word at `at` is `name`.
    later_word,    ///< That one, or any after it.
    aggregate,     ///< `name` follows `AGGREGATE`.
    capitals,      ///< The word at `at` has a capital letter.
    after_fields,  ///< Words follow the list that `FIELDS` opens, at or after `at`.
  };

  std::string_view command;
  std::string_view name;
  Sign sign = Sign::word;
  std::size_t at = 0;
  Since since;
};

/// Sorted by name.
std::span<const CommandFacts> known_commands();
std::span<const OptionFacts> known_options();
std::span<const FormFacts> known_forms();

}  // namespace aofkit
