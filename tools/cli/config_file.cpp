#include "tools/cli/config_file.h"

#include <algorithm>

#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit::cli {
namespace {

/// Without quotes around it, or a comment after it.
std::string value_in(std::string_view text) {
  if (!text.starts_with('"') && !text.starts_with('\'')) {
    const std::size_t comment =
        text.starts_with('#') ? 0 : std::min(text.find(" #"), text.find("\t#"));
    return std::string{trimmed(text.substr(0, comment))};
  }
  for (std::size_t end = 1; (end = text.find(text.front(), end)) != std::string_view::npos; ++end) {
    const auto words = split_words(text.substr(0, end + 1));
    const std::string_view rest = trimmed(text.substr(end + 1));
    if (words && words->size() == 1 && (rest.empty() || rest.starts_with('#'))) {
      return words->front();
    }
  }
  throw Error(ErrorKind::usage, "a quote is not closed, or words follow it");
}

}  // namespace

ConfigLine parse_config_line(std::string_view line) {
  if (line.starts_with("--")) line.remove_prefix(2);
  const std::size_t name_end = std::min(line.find_first_of(" \t="), line.size());
  std::string name = lower_case(line.substr(0, name_end));
  std::ranges::replace(name, '_', '-');
  std::string_view rest = trimmed(line.substr(name_end));
  if (rest.starts_with('=')) rest = trimmed(rest.substr(1));
  for (const std::string_view lookalike : {"\xC2\xA0", "\xE2\x80\x9C", "\xE2\x80\x98"}) {
    if (contains(name, lookalike) || rest.starts_with(lookalike) || rest.ends_with(lookalike)) {
      throw Error(ErrorKind::usage,
                  "the line has a no-break space or a curly quote; type it again with plain ones");
    }
  }
  return {std::move(name), value_in(rest)};
}

bool is_on(std::string_view name, const std::string& value) {
  const std::string word = lower_case(value);
  if (word.empty() || word == "yes" || word == "true" || word == "on" || word == "1") return true;
  if (word == "no" || word == "false" || word == "off" || word == "0") return false;
  throw Error(ErrorKind::usage,
              fmt::format("{} takes yes or no, not '{}'", name, printable(value)));
}

}  // namespace aofkit::cli
