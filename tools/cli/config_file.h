#pragma once

// The lines of aofd's config file. Whatever is wrong with one throws a usage Error.

#include <string>
#include <string_view>

namespace aofkit::cli {

struct ConfigLine {
  std::string name;  ///< As the option is spelt, without its dashes.
  std::string value;
};

ConfigLine parse_config_line(std::string_view line);
/// For the value of an option that takes none.
bool is_on(std::string_view name, const std::string& value);

inline bool belongs_in_config_file(std::string_view option) {
  return option != "config" && option != "check-config" && option != "help" && option != "version";
}

}  // namespace aofkit::cli
