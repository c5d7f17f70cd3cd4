#include <algorithm>
#include <array>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/startup/cluster_node.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr ByteCount kLargestNodesConf = 64 * kMiB;
constexpr std::size_t kFirstSlotWord = 8;

bool is_node_id(std::string_view word) {
  return word.size() == 40 &&
         word.find_first_not_of("0123456789abcdefghijklmnopqrstuvwxyz") == std::string_view::npos;
}

/// A number, a range, or a move such as "[5->-ID]". A server reads a missing number as 0.
bool is_slot_word(std::string_view word) {
  constexpr unsigned kSlots = 16'384;
  if (word.starts_with('[')) {
    const std::size_t dash = word.find('-');
    if (!word.ends_with(']') || dash == std::string_view::npos || word.size() < dash + 4 ||
        !is_node_id(word.substr(dash + 3, word.size() - dash - 4))) {
      return false;
    }
    word = word.substr(1, dash - 1);
  }
  return std::ranges::all_of(split(word, '-'), [](std::string_view number) {
    return parse_number<unsigned>(number).value_or(0) < kSlots;
  });
}

bool is_flag(std::string_view word) {
  constexpr std::array<std::string_view, 11> kFlags{"myself",  "master",     "slave",  "primary",
                                                    "replica", "fail?",      "fail",   "handshake",
                                                    "noaddr",  "nofailover", "noflags"};
  return std::ranges::count(kFlags, word) > 0;
}

bool is_node_line(const std::vector<std::string>& words) {
  return words.size() >= kFirstSlotWord && is_node_id(words[0]) && contains(words[1], ":") &&
         std::ranges::all_of(split(words[2], ','), is_flag) &&
         (words[3].starts_with('-') || is_node_id(words[3])) &&
         std::all_of(words.begin() + kFirstSlotWord, words.end(), is_slot_word);
}

/// Why a server refuses it; empty if it does not.
std::string refusal_of(std::string_view text) {
  std::size_t number = 0;
  std::size_t own_lines = 0;
  for (std::string_view line : split(text, '\n')) {
    ++number;
    line = line.substr(0, line.find('\0'));
    if (line.empty()) continue;
    const auto words = split_words(line).value_or(std::vector<std::string>{});
    if (!words.empty() && words.front() == "vars" ? words.size() % 2 == 0 : !is_node_line(words)) {
      return fmt::format("line {} is torn or damaged", number);
    }
    if (words.front() != "vars" && contains(words[2], "myself")) ++own_lines;
  }
  return own_lines == 1 ? "" : "it does not say which node this is";
}

}  // namespace

std::optional<Surprise> fault_in_nodes_conf(FileSystem& files, const Location& location,
                                            const KnownSettings& settings) {
  const Path named = settings.nodes_conf;
  const Path path = named.is_absolute() ? named : location.dir / named;
  std::string text;
  if (settings.is_cluster_node || !location.redis_conf) {
    // One that is not there, or is empty, makes a new node.
    try_quietly([&] { text = read_small_file(files, path, kLargestNodesConf); });
  }
  if (text.empty()) return std::nullopt;
  const std::string way_out = fmt::format(
      "mv --backup=numbered {0} {0}.damaged (it then starts as a new node, with its keys; have the "
      "others CLUSTER FORGET the old one and CLUSTER MEET this one, and give it its slots)",
      shell_word(path.string()));
  if (const std::string refusal = refusal_of(text); !refusal.empty()) {
    return Surprise{
        settings.is_cluster_node ? Surprise::Kind::cluster_node : Surprise::Kind::settings, path,
        refusal + ", so a server in cluster mode refuses to start", way_out,
        settings.is_cluster_node};
  }
  if (text.ends_with('\n') && contains(text, "\nvars ")) return std::nullopt;
  return Surprise{
      Surprise::Kind::settings, path,
      "it is cut short, so a node may start without some of its slots, its peers or its epoch",
      "after the start, compare its CLUSTER NODES with that of another node"};
}

}  // namespace aofkit
