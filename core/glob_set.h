#pragma once

#include <bitset>
#include <string>
#include <string_view>
#include <vector>

namespace aofkit {

/// Patterns as `KEYS` reads them, made ready to be held against millions of keys.
class GlobSet {
 public:
  GlobSet() = default;
  explicit GlobSet(const std::vector<std::string>& patterns);

  [[nodiscard]] bool empty() const { return globs_.empty(); }
  /// Whether any of them matches.
  [[nodiscard]] bool matches(std::string_view text) const {
    return (text.empty() || last_bytes_[static_cast<unsigned char>(text.back())]) &&
           matches_any(text);
  }

 private:
  struct Glob {
    std::string start;  ///< What precedes the first special character.
    std::string rest;
    std::string piece;  ///< Text that any match of `rest` must hold.
  };

  [[nodiscard]] bool matches_any(std::string_view text) const;

  std::vector<Glob> globs_;
  std::bitset<256> last_bytes_;  // That a match can end in.
};

}  // namespace aofkit
