#include <aofkit/aofdir/codec/split_command.h>
#include <aofkit/core/text.h>

namespace aofkit {

ByteCount size_in_line(std::string_view line) {
  return parse_number<ByteCount>(line.substr(1, line.find('\r') - 1)).value_or(0);
}

void split_command(std::string_view bytes, std::vector<std::string_view>& words) {
  words.clear();
  bytes.remove_prefix(bytes.find('\n') + 1);
  while (!bytes.empty()) {
    const std::size_t line_size = bytes.find('\n') + 1;
    words.push_back(bytes.substr(line_size, size_in_line(bytes.substr(0, line_size))));
    bytes.remove_prefix(line_size + words.back().size() + 2);
  }
}

}  // namespace aofkit
