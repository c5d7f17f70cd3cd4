#include <aofkit/aofdir/codec/split_command.h>
#include <aofkit/archive/replica/command_outline.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr ByteCount kLargestKeptWord = 256 * kKiB;
constexpr std::size_t kMostKeptWords = 16;

}  // namespace

void CommandOutline::feed(std::string_view bytes) {
  while (!bytes.empty()) {
    if (left_ > 0) {
      const std::string_view piece = bytes.substr(0, left_);
      if (keeps_word_ && left_ > 2) *words_.back() += piece.substr(0, left_ - 2);
      left_ -= piece.size();
      bytes.remove_prefix(piece.size());
      continue;
    }
    line_ += bytes.front();
    bytes.remove_prefix(1);
    if (line_.back() != '\n') continue;
    if (line_.front() == '$') {
      left_ = size_in_line(line_) + 2;
      const bool has_room = words_.size() < kMostKeptWords;
      keeps_word_ = has_room && left_ - 2 <= kLargestKeptWord;
      if (has_room) words_.push_back(keeps_word_ ? std::optional{std::string{}} : std::nullopt);
    }
    line_.clear();
  }
}

std::vector<std::string_view> CommandOutline::words() const {
  std::vector<std::string_view> views;
  views.reserve(words_.size());
  for (const auto& word : words_) views.push_back(word ? std::string_view{*word} : "");
  return views;
}

bool CommandOutline::has_word(std::size_t index) const {
  return index < words_.size() && words_[index].has_value();
}

}  // namespace aofkit
