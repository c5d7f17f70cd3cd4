#include "tools/cli/arguments.h"

#include <algorithm>

#include <boost/program_options/options_description.hpp>
#include <boost/program_options/parsers.hpp>
#include <boost/program_options/value_semantic.hpp>

#include <aofkit/aofdir/server/endpoint.h>
#include <aofkit/archive/store/backend/store_url.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

#include "tools/cli/config_file.h"

namespace aofkit::cli {
namespace {

namespace po = boost::program_options;

po::options_description describe(const CommandSpec& spec) {
  po::options_description description;
  for (const OptionSpec& option : spec.options) {
    const std::string name = std::string{option.name} + (option.name == "help" ? ",h" : "") +
                             (option.name == "yes" ? ",y" : "");
    if (option.value.empty()) {
      description.add_options()(name.c_str(), "");
    } else {
      description.add_options()(name.c_str(), po::value<std::string>(), "");
    }
  }
  return description;
}

}  // namespace

Arguments::Arguments(const CommandSpec& spec, const std::vector<std::string>& words)
    : spec_(&spec) {
  const po::options_description description = describe(spec);
  std::vector<po::option> found;
  try {
    // No abbreviations: a later release could make one ambiguous.
    const int style = po::command_line_style::unix_style ^ po::command_line_style::allow_guessing;
    found = po::command_line_parser{words}
                .options(description)
                .style(style)
                .allow_unregistered()
                .run()
                .options;
  } catch (const po::error& error) {
    reject(printable(error.what()));
  }
  for (const po::option& word : found) {
    if (word.position_key >= 0) {
      operands_.push_back(word.value.front());
    } else {
      const std::string_view name = word.string_key;
      store(option(name.substr(name.starts_with('-') ? 1 : 0), name.starts_with('-') ? "-" : "--"),
            word.value.empty() ? "" : word.value.front());
    }
  }
  if (!has("help") && !has("version")) require_operands();
}

void Arguments::require_operands() const {
  auto names = split(spec_->operands, ' ');
  if (spec_->repeats_operand() && operands_.size() > names.size()) {
    names.resize(operands_.size(), std::string_view{names.back()});
  }
  if (operands_.size() > names.size()) {
    reject(fmt::format("'{}' is one word too many; quote a value that has spaces",
                       printable(operands_[names.size()])));
  }
  if (operands_.size() < names.size() && !names[operands_.size()].starts_with('[')) {
    reject(fmt::format("{} is missing", split(names[operands_.size()], '|').front()));
  }
  for (std::size_t index = 0; index < operands_.size(); ++index) {
    const std::string& operand = operands_[index];
    if (names[index] == "KEY...") continue;
    if (operand.empty()) reject("a path is empty");
    if (contains(names[index], "HOST:PORT")) continue;
    if (is_store_url(operand) && !contains(names[index], "|STORE")) {
      reject(
          fmt::format("{} cannot be a store here: a store's objects are only ever added, by aofctl "
                      "backup and aofd --store, and aofctl restore makes a folder of them",
                      names[index]));
    }
    if (!is_store_url(operand) && !(contains(names[index], "|URL") && is_server_url(operand))) {
      require_a_path(operand);
    }
  }
}

const OptionSpec& Arguments::option(std::string_view name, std::string_view dashes) const {
  const auto found = std::ranges::find(spec_->options, name, &OptionSpec::name);
  if (found != spec_->options.end()) return *found;
  std::vector<std::string> known;
  for (const OptionSpec& candidate : spec_->options) {
    known.push_back(fmt::format("{}{}", dashes.empty() ? "" : "--", candidate.name));
  }
  const std::string typed = fmt::format("{}{}", dashes, name.substr(0, 80));
  reject(fmt::format("unknown option {}{}", config_word(typed), suggestion(typed, known)));
}

void Arguments::require_a_path(std::string_view path) const {
  if (const std::size_t scheme = path.find("://");
      scheme != std::string_view::npos && path.find('/') > scheme) {
    reject(fmt::format("a {}:// URL is given where a path belongs",
                       printable(path.substr(0, scheme))));
  }
  if (path.starts_with("s3:/") || path.starts_with("az:/") || path.starts_with("file:/")) {
    reject(
        "a store is s3://BUCKET/PREFIX, az://CONTAINER/PREFIX or file:///FOLDER, with all of those "
        "slashes");
  }
  if (path == "~" || path.starts_with("~/")) {
    reject(fmt::format("only a shell knows the ~ in '{}'; write the whole path", printable(path)));
  }
}

void Arguments::store(const OptionSpec& option, std::string value) {
  if (const auto choices = split(option.value, '|'); choices.size() > 1) {
    value = lower_case(value);
    if (std::ranges::count(choices, value) == 0) {
      reject(fmt::format("--{} takes {}, not '{}'", option.name, fmt::join(choices, " or "),
                         printable(value)));
    }
  }
  if (!option.value.empty() && value.empty()) {
    reject(fmt::format("--{} needs a value", option.name));
  }
  if (option.value == "FILE" || option.value == "DIR" || option.value == "PROGRAM") {
    require_a_path(value);
  }
  std::vector<std::string>& given = values_[std::string{option.name}];
  if (!given.empty() && !option.repeats && given.front() != value) {
    reject(fmt::format("--{} is given twice", option.name));
  }
  given.push_back(std::move(value));
}

std::optional<std::string> Arguments::text(std::string_view name) const {
  const auto found = values_.find(name);
  return found == values_.end() ? std::nullopt : std::optional{found->second.front()};
}

std::vector<std::string> Arguments::all(std::string_view name) const {
  const auto found = values_.find(name);
  return found == values_.end() ? std::vector<std::string>{} : found->second;
}

std::optional<ByteCount> Arguments::size(std::string_view name) const {
  return parsed(name, parse_size);
}

std::optional<Duration> Arguments::duration(std::string_view name) const {
  return parsed(name, parse_duration);
}

std::optional<Duration> Arguments::seconds(std::string_view name) const {
  const auto bare = parse_number<std::uint32_t>(text(name).value_or(""));
  return bare ? std::chrono::seconds{*bare} : duration(name);
}

std::optional<std::uint32_t> Arguments::number(std::string_view name) const {
  return parsed(name, [](std::string_view digits) {
    const auto value = parse_number<std::uint32_t>(digits);
    if (!value) {
      throw Error(ErrorKind::usage,
                  fmt::format("'{}' is not a whole number from 0 up", printable(digits)));
    }
    return *value;
  });
}

std::optional<UnixTime> Arguments::time(std::string_view name, Instant now) const {
  return parsed(name, [now](std::string_view words) { return parse_time(words, now); });
}

void Arguments::require_at_most_one_of(std::initializer_list<std::string_view> names) const {
  std::vector<std::string_view> given{names};
  std::erase_if(given, [this](std::string_view name) { return !has(name); });
  if (given.size() > 1) {
    reject(fmt::format("--{} cannot be used together", fmt::join(given, " and --")));
  }
}

void Arguments::reject(std::string cause) const {
  throw Error(ErrorKind::usage, std::move(cause),
              {.advice = fmt::format("{} --help", spec_->name)});
}

void Arguments::add_setting(std::string_view name, std::string value) {
  if (name == "path") {
    require_a_path(value);
    if (operands_.empty() && !value.empty()) operands_.push_back(std::move(value));
    return;
  }
  const OptionSpec& spec = option(name, "");
  if (!spec.value.empty()) return store(spec, std::move(value));
  if (is_on(name, value)) return store(spec, "");
  switched_off_.emplace(name);
}

void Arguments::fill_in_from(const Arguments& weaker) {
  if (operands_.empty()) operands_ = weaker.operands_;
  for (const auto& option : weaker.values_) {
    if (!switched_off_.contains(option.first)) values_.insert(option);
  }
  switched_off_.insert(weaker.switched_off_.begin(), weaker.switched_off_.end());
}

}  // namespace aofkit::cli
