#include "tools/aofd/option_sources.h"

#include <algorithm>

#include <unistd.h>

#include <aofkit/aofdir/server/endpoint.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/core/text_encoding.h>

#include "tools/cli/config_file.h"

namespace aofkit::cli {
namespace {

constexpr std::string_view kVariablePrefix = "AOFD_";
constexpr std::string_view kFromFile = "_FILE";
constexpr std::size_t kMostServers = 1000;

std::string variable_for(std::string_view option) {
  std::string name{kVariablePrefix};
  for (const char letter : option) {
    name += letter == '-' ? '_' : static_cast<char>(std::toupper(letter));
  }
  return name;
}

/// Kubernetes sets these in every pod, for each service whose name starts with aofd.
bool is_of_a_service(std::string_view name, std::string_view value) {
  const auto matches = [name](std::string_view glob) { return matches_glob(glob, name); };
  return matches("*_SERVICE_HOST") || matches("*_SERVICE_PORT") || matches("*_SERVICE_PORT_*") ||
         matches("*_PORT_[0-9]*") || (matches("*_PORT") && contains(value, "p://"));
}

void add_variable(const OptionSpec& option, std::string_view text, Arguments& arguments) {
  if (!option.repeats) return arguments.add_setting(option.name, std::string{text});
  std::string lines{text};
  // A path or a server's setting may have commas of its own.
  for (std::size_t at = 0; (at = lines.find(',', at)) != std::string::npos; ++at) {
    const bool starts_another = option.value == "STORE"
                                    ? is_store_url(trimmed(std::string_view{lines}.substr(at + 1)))
                                    : option.value != "FILE" && option.value != "SETTING";
    if (starts_another) lines[at] = '\n';
  }
  for (const std::string_view line : split(lines, '\n')) {
    if (!trimmed(line).empty()) arguments.add_setting(option.name, std::string{trimmed(line)});
  }
}

std::string section_name_in(std::string_view line, const Arguments& arguments) {
  line = trimmed(line.substr(0, line.find('#')));
  const std::string_view name = trimmed(line.substr(1, line.size() - 2));
  const auto is_plain = [](unsigned char letter) { return std::isalnum(letter) != 0; };
  if (!line.ends_with(']') || name.empty() || name.size() > 63 ||
      !is_plain(static_cast<unsigned char>(name.front())) ||
      !std::ranges::all_of(name, [&](char letter) {
        return is_plain(static_cast<unsigned char>(letter)) || contains("-._", {&letter, 1});
      })) {
    arguments.reject(
        "a server starts with [NAME], of up to 63 letters, digits, dots, dashes and underscores");
  }
  return std::string{name};
}

}  // namespace

Arguments options_in_environment(const CommandSpec& spec) {
  std::map<std::string, OptionSpec> known{{variable_for("path"), {"path", "DIR"}}};
  for (const OptionSpec& option : spec.options) {
    if (option.name == "config" || belongs_in_config_file(option.name)) {
      known.emplace(variable_for(option.name), option);
    }
  }
  Arguments arguments{spec};
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view text = *entry;
    const std::string name{text.substr(0, text.find('='))};
    // Compose turns a variable that is not set into an empty one.
    const std::string_view value = trimmed(text.substr(std::min(name.size() + 1, text.size())));
    if (!name.starts_with(kVariablePrefix) || value.empty() || is_of_a_service(name, value)) {
      continue;
    }
    const bool is_in_file = !known.contains(name) && name.ends_with(kFromFile);
    const auto option =
        known.find(name.substr(0, name.size() - (is_in_file ? kFromFile.size() : 0)));
    if (option == known.end()) {
      std::vector<std::string> names;
      names.reserve(known.size());
      for (const auto& each : known) names.push_back(each.first);
      arguments.reject(fmt::format("unknown variable {} in the environment{}",
                                   config_word(name.substr(0, 80)), suggestion(name, names)));
    }
    try {
      add_variable(option->second, is_in_file ? read_password(std::string{value}) : value,
                   arguments);
    } catch (const Error& error) {
      throw Error(error.kind(), fmt::format("{}: {}", name, error.cause()), error.context());
    }
  }
  return arguments;
}

ServerArguments options_in_config(const CommandSpec& spec, std::string_view bytes,
                                  const Path& file) {
  Arguments of_all{spec};
  ServerArguments servers;
  Arguments* current = &of_all;
  const auto take = [&](std::string_view line) {
    if (line.starts_with('[')) {
      const auto added = servers.emplace(section_name_in(line, of_all), Arguments{spec});
      if (!added.second) of_all.reject(fmt::format("[{}] is there twice", added.first->first));
      if (servers.size() > kMostServers) {
        of_all.reject(fmt::format("there are more than the limit of {} servers", kMostServers));
      }
      current = &added.first->second;
      return;
    }
    ConfigLine setting = parse_config_line(line);
    if (!belongs_in_config_file(setting.name)) {
      of_all.reject(setting.name + " has no place in a config file");
    }
    if (current != &of_all && (setting.name == "listen" || setting.name == "memory")) {
      of_all.reject(setting.name + " holds for all servers, and belongs before the first [NAME]");
    }
    current->add_setting(setting.name, std::move(setting.value));
  };
  for (const NumberedLine& line : setting_lines(bytes)) {
    try {
      if (!line.text.starts_with(';')) take(line.text);
    } catch (const Error& error) {
      throw Error(ErrorKind::usage, error.cause(),
                  {.file = file, .line = line.number, .advice = error.context().advice});
    }
  }
  if (servers.empty()) return {{"", of_all}};
  for (auto& server : servers) server.second.fill_in_from(of_all);
  return servers;
}

}  // namespace aofkit::cli
