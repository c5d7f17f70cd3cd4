#include <aofkit/aofdir/codec/read_window.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/loader.h>
#include <aofkit/aofdir/read/replay.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

/// Steps through a command that the scanner has accepted, from memory if it is at hand.
class CommandBytes {
 public:
  explicit CommandBytes(const Command& command)
      : command_(command), rest_(command.bytes), read_end_(command.span.begin + rest_.size()) {}

  /// Consumes a count or length line.
  ByteCount number();
  /// Consumes `wanted` bytes, or as many of them as are read at once.
  std::string_view take(ByteCount wanted);

 private:
  std::string_view peek(std::size_t wanted);
  [[noreturn]] void changed() const;

  const Command& command_;
  std::string_view rest_;
  Offset read_end_;
  std::string buffer_;
};

ByteCount CommandBytes::number() {
  constexpr std::size_t kLongestLine = 32;
  const std::string_view line = peek(kLongestLine).substr(0, kLongestLine);
  const std::size_t end = line.find("\r\n");
  const auto value = end > 0 && end < line.size() ? parse_number<ByteCount>(line.substr(1, end - 1))
                                                  : std::nullopt;
  if (!value) changed();
  rest_.remove_prefix(end + 2);
  return *value;
}

std::string_view CommandBytes::take(ByteCount wanted) {
  wanted = std::min<ByteCount>(wanted, std::max(rest_.size(), kReadWindowSize));
  const std::string_view piece = peek(wanted).substr(0, wanted);
  if (piece.size() < wanted) changed();
  rest_.remove_prefix(piece.size());
  return piece;
}

std::string_view CommandBytes::peek(std::size_t wanted) {
  if (rest_.size() < wanted && read_end_ < command_.span.end) {
    const Offset from = read_end_ - rest_.size();
    buffer_.resize(std::min<ByteCount>(command_.span.end - from, kReadWindowSize));
    rest_ = {buffer_.data(), command_.file->read_at(from, buffer_)};
    read_end_ = from + rest_.size();
  }
  return rest_;
}

void CommandBytes::changed() const {
  throw Error(ErrorKind::failed, "the file changed while it was being read",
              {.file = command_.file->path(), .offset = command_.span.begin});
}

}  // namespace

void Command::read_words(const std::function<void(const WordPiece&)>& take) const {
  CommandBytes input{*this};
  input.number();
  for (std::uint64_t index = 0; index < word_count; ++index) {
    WordPiece piece{.index = index, .size = input.number()};
    do {
      piece.skipped += piece.bytes.size();
      piece.bytes = input.take(piece.size - piece.skipped);
      take(piece);
    } while (!piece.is_last());
    input.take(2);
  }
}

void Command::read_protocol(const std::function<void(std::string_view)>& take) const {
  if (bytes.empty()) return read_in_pieces(*file, span, take);
  take(bytes);
}

std::vector<std::string> Command::words() const {
  std::vector<std::string> all;
  read_words([&all](const WordPiece& piece) {
    (piece.is_first() ? all.emplace_back() : all.back()) += piece.bytes;
  });
  return all;
}

LoadResult load(const View& view, const LoadOptions& options) {
  view.require_complete();
  ReplayCursor last;
  return replay_parts(view.parts, view.location, options, last);
}

}  // namespace aofkit
