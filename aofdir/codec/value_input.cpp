#include <aofkit/aofdir/codec/lzf.h>
#include <aofkit/aofdir/codec/value_input.h>
#include <aofkit/aofdir/io/files.h>

namespace aofkit {

void ValueInput::read_more(std::string_view kept) {
  const ByteCount more = std::min(unread_.size(), std::max(kept.size(), kPieceSize));
  std::string longer;
  longer.reserve(kept.size() + more);
  longer = kept;
  read_in_pieces(*file_, {unread_.begin, unread_.begin + more},
                 [&longer](std::string_view bytes) { longer += bytes; });
  unread_.begin += more;
  buffer_ = std::move(longer);
  bytes_ = RdbBytes{buffer_};
}

ValueInput::StringHead ValueInput::read_head() {
  constexpr std::uint8_t kFirstNumber = 0xC0;
  constexpr std::uint8_t kCompressedForm = 0xC3;
  return read([](RdbBytes& input) {
    StringHead head;
    const std::uint8_t form = RdbBytes{input}.byte();
    if (form == kCompressedForm) {
      input.byte();
      head.is_compressed = true;
      head.stored = input.length();
      head.size = input.length();
    } else if (form >= kFirstNumber) {
      head.digits = input.string();
      head.size = head.digits.size();
    } else {
      head.stored = head.size = input.length();
    }
    return head;
  });
}

void ValueInput::read_raw(ByteCount size, const Sink& take) {
  do {
    const ByteCount piece = std::min(size, kPieceSize);
    take(read([piece](RdbBytes& input) { return input.take(piece); }));
    size -= piece;
  } while (size > 0);
}

void ValueInput::read_string(const Sink& take) {
  const StringHead head = read_head();
  if (!head.digits.empty()) return take(head.digits);
  if (!head.is_compressed) return read_raw(head.size, take);
  if (head.size > kPieceSize) return expand(head, take);
  std::string text;
  if (!expand_lzf(read([&head](RdbBytes& input) { return input.take(head.stored); }), head.size,
                  text)) {
    throw_broken("a compressed string is wrong");
  }
  take(text);
}

ByteCount ValueInput::skip_string() {
  const StringHead head = read_head();
  const ByteCount at_hand = std::min<ByteCount>(head.stored, bytes_.rest().size());
  if (head.stored - at_hand > unread_.size()) throw_broken("a string reaches past its value");
  bytes_.take(at_hand);
  unread_.begin += head.stored - at_hand;
  return head.size;
}

/// As `follow_lzf`, with only as much of the result in memory as a repeat can reach back to.
void ValueInput::expand(const StringHead& head, const Sink& take) {
  constexpr std::size_t kLongestDistance = 8 * kKiB;
  std::string text;
  ByteCount used = 0;
  ByteCount given = 0;
  while (used < head.stored) {
    std::size_t count = 0;
    std::size_t distance = 0;
    used += read([&](RdbBytes& input) {
      const std::string_view start = input.rest();
      const std::size_t control = input.byte();
      if (control < 32) {
        text += input.take(control + 1);
      } else {
        count = (control >> 5U) + 2;
        if (count == 9) count += input.byte();
        distance = ((control & 31U) << 8U) + input.byte() + 1;
      }
      return input.since(start).size();
    });
    if (distance > text.size()) throw_broken("a compressed string is wrong");
    text.resize(text.size() + count);
    for (char* to = text.data() + text.size() - count; count > 0; --count, ++to) {
      *to = *(to - distance);
    }
    if (text.size() <= kPieceSize + kLongestDistance) continue;
    take(std::string_view{text}.substr(0, kPieceSize));
    text.erase(0, kPieceSize);
    given += kPieceSize;
  }
  if (used != head.stored || given + text.size() != head.size) {
    throw_broken("a compressed string is wrong");
  }
  for (std::size_t at = 0; at < text.size(); at += kPieceSize) {
    take(std::string_view{text}.substr(at, kPieceSize));
  }
}

}  // namespace aofkit
