#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

void append_number_line(std::string& out, char mark, std::uint64_t number) {
  const fmt::format_int digits{number};
  out += mark;
  out.append(digits.data(), digits.size());
  out += "\r\n";
}

}  // namespace

void append_word_count(std::string& out, std::uint64_t count) {
  append_number_line(out, '*', count);
}

void append_word_size(std::string& out, ByteCount size) { append_number_line(out, '$', size); }

void append_command(std::string& out, std::span<const std::string_view> words) {
  append_word_count(out, words.size());
  for (const std::string_view word : words) {
    append_word_size(out, word.size());
    out += word;
    out += "\r\n";
  }
}

std::string encode_command(std::initializer_list<std::string_view> words) {
  std::string out;
  append_command(out, words);
  return out;
}

std::string encode_select(Db db) { return encode_command({"SELECT", std::to_string(db.value())}); }

std::string encode_stamp(UnixTime time) { return fmt::format("#TS:{}\r\n", unix_seconds(time)); }

}  // namespace aofkit
