#pragma once

#include <aofkit/aofdir/loader.h>
#include <aofkit/aofdir/server/commands.h>

namespace aofkit {

/// The start of a command's first words, which is enough to know its options and keys by.
class WordHeads {
 public:
  explicit WordHeads(const Command& command);
  WordHeads(const WordHeads&) = delete;
  WordHeads& operator=(const WordHeads&) = delete;

  [[nodiscard]] Words words() const { return views_; }

 private:
  std::vector<std::string> heads_;
  std::vector<std::string_view> views_;
};

}  // namespace aofkit
