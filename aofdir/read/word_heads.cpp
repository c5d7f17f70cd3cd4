#include <aofkit/aofdir/read/word_heads.h>

namespace aofkit {

WordHeads::WordHeads(const Command& command) {
  constexpr std::size_t kMostHeads = 4096;
  constexpr std::size_t kHeadSize = 200;
  command.read_words([this](const WordPiece& piece) {
    if (piece.is_first() && piece.index < kMostHeads) {
      heads_.emplace_back(piece.bytes.substr(0, kHeadSize));
    }
  });
  views_.assign(heads_.begin(), heads_.end());
}

}  // namespace aofkit
