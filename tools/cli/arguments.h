#pragma once

#include <map>
#include <optional>
#include <set>
#include <span>

#include <aofkit/core/error.h>

#include "tools/cli/command_spec.h"

namespace aofkit::cli {

/// A parsed command line. Whatever is wrong with one throws a usage Error.
class Arguments {
 public:
  Arguments(const CommandSpec& spec, const std::vector<std::string>& words);
  /// With nothing said yet.
  explicit Arguments(const CommandSpec& spec) : spec_(&spec) {}

  /// Takes one option as a config file or the environment gives it: `path` is the operand, and a
  /// switch is yes or no.
  void add_setting(std::string_view name, std::string value);
  /// Takes from `weaker` what is still unsaid.
  void fill_in_from(const Arguments& weaker);

  [[nodiscard]] bool has(std::string_view name) const { return values_.contains(name); }
  [[nodiscard]] std::optional<std::string> text(std::string_view name) const;
  [[nodiscard]] std::vector<std::string> all(std::string_view name) const;
  [[nodiscard]] std::optional<ByteCount> size(std::string_view name) const;
  [[nodiscard]] std::optional<Duration> duration(std::string_view name) const;
  /// A duration for which a bare number means seconds, as in redis.conf.
  [[nodiscard]] std::optional<Duration> seconds(std::string_view name) const;
  [[nodiscard]] std::optional<std::uint32_t> number(std::string_view name) const;
  [[nodiscard]] std::optional<UnixTime> time(std::string_view name, Instant now) const;
  [[nodiscard]] const std::vector<std::string>& operands() const { return operands_; }

  /// Names the option in what `parse` throws.
  template <class Parse>
  [[nodiscard]] auto parsed(std::string_view name, Parse parse) const
      -> std::optional<decltype(parse(""))> {
    const auto given = text(name);
    if (!given) return std::nullopt;
    try {
      return parse(*given);
    } catch (const Error& error) {
      throw Error(ErrorKind::usage, "--" + std::string{name} + ": " + error.cause(),
                  error.context());
    }
  }

  /// The same options, with this operand alone.
  [[nodiscard]] Arguments with_operand(std::string operand) const {
    return {*spec_, values_, std::move(operand)};
  }

  void require_at_most_one_of(std::initializer_list<std::string_view> names) const;
  [[noreturn]] void reject(std::string cause) const;

 private:
  using Values = std::map<std::string, std::vector<std::string>, std::less<>>;

  Arguments(const CommandSpec& spec, Values values, std::string operand)
      : spec_(&spec), values_(std::move(values)), operands_{std::move(operand)} {}

  [[nodiscard]] const OptionSpec& option(std::string_view name, std::string_view dashes) const;
  void store(const OptionSpec& option, std::string value);
  void require_operands() const;
  void require_a_path(std::string_view path) const;

  const CommandSpec* spec_;
  Values values_;
  std::set<std::string> switched_off_;
  std::vector<std::string> operands_;
};

}  // namespace aofkit::cli
