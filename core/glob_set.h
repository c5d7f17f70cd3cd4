#pragma once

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
  [[nodiscard]] bool matches(std::string_view text) const;

 private:
  struct Glob {
    std::string start;  ///< What precedes the first special character.
    std::string rest;
    std::string piece;  ///< Text that any match of `rest` must hold.
  };

  std::vector<Glob> globs_;
};

}  // namespace aofkit
