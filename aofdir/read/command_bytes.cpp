#include <aofkit/aofdir/codec/read_window.h>
#include <aofkit/aofdir/read/command_bytes.h>
#include <aofkit/core/text.h>

namespace aofkit {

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

}  // namespace aofkit
