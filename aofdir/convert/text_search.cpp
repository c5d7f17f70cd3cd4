#include <algorithm>

#include <aofkit/aofdir/codec/rdb_collections.h>
#include <aofkit/aofdir/codec/rdb_stream.h>
#include <aofkit/aofdir/convert/payload.h>
#include <aofkit/aofdir/convert/text_search.h>
#include <aofkit/aofdir/read/replay.h>
#include <aofkit/aofdir/read/word_heads.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

/// Looks for a text in the pieces of one word.
class TextFinder {
 public:
  explicit TextFinder(std::string_view text) : text_(text) {}

  void add(std::string_view piece) {
    if (has_found_) return;
    has_found_ =
        contains(piece, text_) || contains(end_.append(piece.substr(0, text_.size())), text_);
    if (piece.size() > text_.size()) end_ = piece.substr(piece.size() - text_.size());
  }
  [[nodiscard]] bool has_found() const { return has_found_; }

 private:
  std::string_view text_;
  std::string end_;  // Of the earlier pieces.
  bool has_found_ = false;
};

}  // namespace

bool holds_text(const ValueSource& value, std::string_view text) {
  TextFinder finder{text};
  const Sink add = [&finder](std::string_view piece) { finder.add(piece); };
  bool found = false;
  const auto see = [&](const Element& element) {
    found = found || contains(element.name, text) || contains(element.value, text);
  };
  std::string room;
  switch (value.facts().kind) {
    case ValueKind::string: ValueInput{value}.read_string(add); break;
    case ValueKind::stream:
      read_stream(
          value,
          [&see](StreamId /*id*/, const std::vector<std::string>& pairs) {
            for (const std::string& word : pairs) see({word});
          },
          room);
      break;
    case ValueKind::module:
    case ValueKind::other:
      is_array(value.type, value.version) ? for_each_array_element(value, see)
                                          : ValueInput{value}.read_rest(add);
      break;
    default: for_each_element(value, see);
  }
  return found || finder.has_found();
}

bool holds_text(const Command& command, std::string_view text) {
  // A payload may be compressed.
  const bool is_restore =
      equals_ignoring_case(own_name_of(command.part, command.name).substr(0, 7), "restore");
  if (!is_restore && !command.bytes.empty() && !contains(command.bytes, text)) return false;
  const CommandFacts* const facts = facts_of(command);
  const std::vector<WordRange> keys =
      facts == nullptr ? std::vector<WordRange>{}
                       : keys_in(*facts, WordHeads{command}.words(), command.word_count);
  TextFinder finder{text};
  std::string payload;
  command.read_words([&](const WordPiece& piece) {
    const auto is_key = [&piece](const WordRange& range) { return range.holds(piece.index); };
    if (finder.has_found() || piece.index == 0 || std::ranges::any_of(keys, is_key)) return;
    if (piece.is_first()) finder = TextFinder{text};
    finder.add(piece.bytes);
    if (is_restore && piece.index == 3) payload += piece.bytes;
  });
  if (finder.has_found()) return true;
  const auto value = read_payload(payload);
  try {
    return value && holds_text(*value, text);
  } catch (const RdbFault&) {
    return false;  // A server rejects it too.
  }
}

}  // namespace aofkit
