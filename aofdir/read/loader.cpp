#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/loader.h>
#include <aofkit/aofdir/read/command_bytes.h>
#include <aofkit/aofdir/read/replay.h>

namespace aofkit {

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
