#include <algorithm>

#include <aofkit/core/glob_set.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

/// From the end, since keys mostly differ there.
bool holds(std::string_view text, std::string_view piece) {
  if (piece.empty()) return true;
  for (std::size_t end = text.size(); end >= piece.size(); --end) {
    if (text[end - 1] == piece.back() && text[end - piece.size()] == piece.front() &&
        text.substr(0, end).ends_with(piece)) {
      return true;
    }
  }
  return false;
}

}  // namespace

GlobSet::GlobSet(const std::vector<std::string>& patterns) {
  for (const std::string& pattern : patterns) {
    const std::size_t special = std::min(pattern.find_first_of("*?[\\"), pattern.size());
    Glob glob{pattern.substr(0, special), pattern.substr(special)};
    const std::string plain = glob.rest.substr(0, glob.rest.find_first_of("[\\"));
    for (const std::string_view between_stars : split(plain, '*')) {
      for (const std::string_view piece : split(between_stars, '?')) {
        if (piece.size() > glob.piece.size()) glob.piece = piece;
      }
    }
    if (!pattern.empty() && pattern.find_first_of("[\\") == std::string::npos &&
        !contains("*?", {&pattern.back(), 1})) {
      last_bytes_.set(static_cast<unsigned char>(pattern.back()));
    } else {
      last_bytes_.set();
    }
    globs_.push_back(std::move(glob));
  }
}

bool GlobSet::matches_any(std::string_view text) const {
  return std::ranges::any_of(globs_, [text](const Glob& glob) {
    if (!text.starts_with(glob.start)) return false;
    const std::string_view rest = text.substr(glob.start.size());
    return glob.rest == "*" || (holds(rest, glob.piece) && matches_glob(glob.rest, rest));
  });
}

}  // namespace aofkit
