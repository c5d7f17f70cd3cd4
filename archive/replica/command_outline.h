#pragma once

#include <optional>
#include <string>
#include <vector>

#include <aofkit/core/units.h>

namespace aofkit {

/// The small words of a command that is too large to hold, gathered as its bytes pass.
class CommandOutline {
 public:
  void feed(std::string_view bytes);

  /// A word that was too large is empty here, and so are all after the first few.
  [[nodiscard]] std::vector<std::string_view> words() const;
  [[nodiscard]] bool has_word(std::size_t index) const;

 private:
  std::vector<std::optional<std::string>> words_;
  std::string line_;
  ByteCount left_ = 0;  // Of the word in progress, with its CRLF.
  bool keeps_word_ = false;
};

}  // namespace aofkit
