#pragma once

// The keys of a logged command, by their whole names, for deciding which slices need it.

#include <aofkit/aofdir/read/replay.h>

namespace aofkit {

/// The keys of a command that the table lacks, by its logged name. Nothing if the server does not
/// know it either. Throws `NeedsWholeReplay` if the server cannot name them.
using FindModuleKeys = std::function<std::optional<KeyPlaces>(std::string_view name)>;

struct CommandKeys {
  enum class Reach {
    its_keys,
    each_key_apart,  ///< It can be split.
    no_key,          ///< Also for one that a server rejects whatever its keys hold.
    any_key,
  };

  Reach reach = Reach::its_keys;
  std::vector<WordRange> ranges;
  /// The database that `MOVE` or `COPY` writes in, where it names one.
  std::optional<Db> destination;

  /// The number of keys, where one that moves counts in both its databases.
  [[nodiscard]] std::uint64_t count() const;
  /// Holds one name at a time in memory, and no value.
  void for_each(const Command& command,
                const std::function<void(std::string_view name, Db, KeyUse)>& visit) const;
};

/// `facts` is null if the table lacks it. Throws `NeedsWholeReplay` if its keys cannot be known.
CommandKeys keys_of(const Command& command, const CommandFacts* facts,
                    const FindModuleKeys& find_module_keys);

/// Whether its one key is its second word, whatever its other words are.
bool has_one_plain_key(const CommandFacts& facts);

/// The database that a word of `command` names. Throws `NeedsWholeReplay` unless a server takes it
/// for the same.
Db database_named(std::string_view word, const Command& command);

[[noreturn]] void throw_unknown_keys(const Command& command);

}  // namespace aofkit
