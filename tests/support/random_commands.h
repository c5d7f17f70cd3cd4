#pragma once

#include <random>
#include <string>
#include <vector>

#include <aofkit/aofdir/server/commands.h>

namespace aofkit::testing {

/// Commands of every kind in the table, on so few keys that they get in each other's way.
class RandomCommands {
 public:
  struct Limits {
    /// Only those that do the same whenever they are replayed, as they are sent.
    bool are_repeatable = false;
    /// Only database 0, and the keys of a command share a hash tag.
    bool fit_a_cluster = false;
  };

  RandomCommands(std::uint64_t seed, Limits limits);

  /// A server may well reject it.
  std::vector<std::string> next();
  std::uint64_t below(std::uint64_t end) { return random_() % end; }

  /// The rows of the table that `next` draws from.
  static std::vector<const CommandFacts*> covered();

 private:
  std::string word_for(std::string_view placeholder);
  std::string one_of(std::string_view choices);

  std::mt19937_64 random_;
  Limits limits_;
  std::uint64_t keys_of_each_type_;
  std::uint64_t last_id_ = 0;
  std::string tag_;
};

}  // namespace aofkit::testing
