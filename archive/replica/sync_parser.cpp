#include <aofkit/archive/replica/sync_parser.h>
#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::size_t kLongestLine = 1024;
constexpr std::size_t kMarkerSize = 40;

[[noreturn]] void unexpected(std::string_view wanted, std::string_view line) {
  throw Error(ErrorKind::failed, fmt::format("expected {} from the primary, but got {}", wanted,
                                             config_word(line.substr(0, 120))));
}

}  // namespace

SyncParser::Event SyncParser::next(std::string_view& input) {
  switch (state_) {
    case State::reply: return take_line(input) ? read_reply() : Event::needs_input;
    case State::header: return take_line(input) ? read_header() : Event::needs_input;
    case State::marked_body: return read_marked_body(input);
    case State::sized_body: break;
  }
  if (left_ == ByteCount{0}) return Event::snapshot_ends;
  bytes_ = input.substr(0, *left_);
  input.remove_prefix(bytes_.size());
  *left_ -= bytes_.size();
  return bytes_.empty() ? Event::needs_input : Event::snapshot_bytes;
}

/// A primary sends bare LFs to keep the link alive while it prepares.
bool SyncParser::take_line(std::string_view& input) {
  while (!input.empty()) {
    const char byte = input.front();
    input.remove_prefix(1);
    if (byte == '\n' && !line_.empty()) return true;
    if (byte != '\n') line_ += byte;
    if (line_.size() > kLongestLine ||
        (line_.size() == 1 && byte != '+' && byte != '-' && byte != '$')) {
      unexpected("a reply", line_ + std::string{input.substr(0, 60)});
    }
  }
  return false;
}

SyncParser::Event SyncParser::read_reply() {
  const std::string line{trimmed(std::exchange(line_, {}))};
  if (line.starts_with('-')) {
    throw Error(ErrorKind::failed,
                "the primary refused to sync: " + printable(line.substr(1, 300)));
  }
  const auto words = split(line, ' ');
  if (words.size() > 1 && is_replication_id(words[1])) id_ = words[1];
  if (words[0] == "+CONTINUE" && words.size() == (id_.empty() ? 1U : 2U)) return Event::continued;

  const auto offset = parse_number<std::int64_t>(words.size() == 3 ? words[2] : "");
  if (words[0] != "+FULLRESYNC" || id_.empty() || !offset) {
    unexpected("+CONTINUE or +FULLRESYNC", line);
  }
  // The primary has forked by now, so this counts as a full sync before it fails as one.
  lacks_offset_ = offset.value_or(0) < 0;
  offset_ = StreamOffset{static_cast<std::uint64_t>(offset.value_or(0))};
  state_ = State::header;
  return Event::full_sync;
}

SyncParser::Event SyncParser::read_header() {
  if (lacks_offset_) {
    throw Error(
        ErrorKind::failed,
        "the source has no replication offset yet, as after a plain SYNC with its own primary");
  }
  const std::string line{trimmed(std::exchange(line_, {}))};
  constexpr std::string_view kMarked = "$EOF:";
  if (line.starts_with(kMarked) && line.size() == kMarked.size() + kMarkerSize) {
    end_marker_ = line.substr(kMarked.size());
    state_ = State::marked_body;
  } else {
    if (line.starts_with('$')) left_ = parse_number<ByteCount>(std::string_view{line}.substr(1));
    if (!left_) unexpected("the length of a snapshot", line);
    state_ = State::sized_body;
  }
  return Event::snapshot_begins;
}

SyncParser::Event SyncParser::read_marked_body(std::string_view& input) {
  if (saw_marker_) return Event::snapshot_ends;
  if (input.empty()) return Event::needs_input;
  held_.erase(0, bytes_.size());
  const std::size_t carried = held_.size();
  held_ += input;
  const std::size_t marker = held_.find(end_marker_);
  saw_marker_ = marker != std::string::npos;
  input.remove_prefix(saw_marker_ ? marker + kMarkerSize - carried : input.size());
  bytes_ = std::string_view{held_}.substr(
      0, saw_marker_ ? marker : held_.size() - std::min(held_.size(), kMarkerSize - 1));
  return Event::snapshot_bytes;
}

}  // namespace aofkit
