#include "tools/aofctl/command_filter.h"

#include <algorithm>
#include <array>

#include <aofkit/core/text.h>

namespace aofkit::cli {
namespace {

constexpr std::uint64_t kToTheEnd = ~std::uint64_t{0};

/// Which words are keys. For any command that is not listed, that is the first argument.
struct KeyPlaces {
  std::string_view command;
  std::uint64_t first = 1;
  std::uint64_t last = 1;
  std::uint64_t step = 1;
};

constexpr std::array<KeyPlaces, 26> kKeyPlaces{{{"del", 1, kToTheEnd},
                                                {"unlink", 1, kToTheEnd},
                                                {"mset", 1, kToTheEnd, 2},
                                                {"msetnx", 1, kToTheEnd, 2},
                                                {"sunionstore", 1, kToTheEnd},
                                                {"sinterstore", 1, kToTheEnd},
                                                {"sdiffstore", 1, kToTheEnd},
                                                {"pfmerge", 1, kToTheEnd},
                                                {"bitop", 2, kToTheEnd},
                                                {"xgroup", 2, 2},
                                                {"rename", 1, 2},
                                                {"renamenx", 1, 2},
                                                {"copy", 1, 2},
                                                {"smove", 1, 2},
                                                {"lmove", 1, 2},
                                                {"rpoplpush", 1, 2},
                                                {"zrangestore", 1, 2},
                                                {"geosearchstore", 1, 2},
                                                {"eval", 3, 3},
                                                {"evalsha", 3, 3},
                                                {"select", 1, 0},
                                                {"swapdb", 1, 0},
                                                {"flushall", 1, 0},
                                                {"flushdb", 1, 0},
                                                {"function", 1, 0},
                                                {"script", 1, 0}}};

bool has_key_like(const Command& command, std::string_view glob) {
  const auto* const listed = std::ranges::find_if(kKeyPlaces, [&](const KeyPlaces& places) {
    return equals_ignoring_case(places.command, command.name);
  });
  const KeyPlaces places = listed == kKeyPlaces.end() ? KeyPlaces{} : *listed;
  bool found = false;
  command.read_words([&](const WordPiece& piece) {
    const bool is_key = piece.index >= places.first && piece.index <= places.last &&
                        (piece.index - places.first) % places.step == 0;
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
