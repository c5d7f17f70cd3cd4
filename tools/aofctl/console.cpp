#include "tools/aofctl/console.h"

#include <array>
#include <cstdio>
#include <cstdlib>
#include <iostream>

#include <unistd.h>

#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

#include "tools/cli/process.h"

namespace aofkit::cli {
namespace {

bool wants_colour() {
  const char* const no_colour = std::getenv("NO_COLOR");
  const char* const terminal = std::getenv("TERM");
  return ::isatty(STDOUT_FILENO) != 0 && (no_colour == nullptr || *no_colour == '\0') &&
         (terminal == nullptr || std::string_view{terminal} != "dumb");
}

std::string_view name_of(ErrorKind kind) {
  constexpr std::array<std::string_view, 5> kNames{"mendable", "usage", "damaged", "refused",
                                                   "failed"};
  return kNames.at(static_cast<std::size_t>(kind) - 1);
}

void to_stderr(const std::string& text) { std::fputs(text.c_str(), stderr); }

}  // namespace

Console::Console(bool json) : json_(json), colour_(!json && wants_colour()) {}

void Console::clear_progress() {
  if (std::exchange(shows_progress_, false)) to_stderr(fmt::format("\r{:70}\r", ""));
}

void Console::write(std::string_view bytes) {
  clear_progress();
  if (!bytes.empty() && std::fwrite(bytes.data(), 1, bytes.size(), stdout) != bytes.size()) {
    throw Error::from_errno(errno, "write", "stdout");
  }
}

void Console::line(std::string_view text) { write(fmt::format("{}\n", text)); }

void Console::json(const Json& value) { line(json_text(value)); }

void Console::flush() {
  clear_progress();
  if (std::fflush(stdout) != 0) throw Error::from_errno(errno, "write", "stdout");
}

void Console::note(std::string_view text) {
  flush();
  to_stderr(fmt::format("{}\n", text));
}

void Console::warn(std::string_view text) { note(fmt::format("warning: {}", text)); }

std::string Console::styled(Tone tone, std::string_view text) const {
  constexpr std::array<int, 4> kCodes{32, 33, 31, 2};
  return colour_ ? fmt::format("\x1b[{}m{}\x1b[0m", kCodes.at(static_cast<std::size_t>(tone)), text)
                 : std::string{text};
}

Progress Console::progress(std::string label) {
  using namespace std::chrono_literals;
  return [this, label = std::move(label), is_terminal = ::isatty(STDERR_FILENO) != 0,
          due = std::chrono::steady_clock::now() + 300ms](ByteCount done, ByteCount total) mutable {
    throw_if_interrupted();
    if (!is_terminal || std::chrono::steady_clock::now() < due) return;
    due = std::chrono::steady_clock::now() + 100ms;
    const std::string amount =
        total == 0 ? "" : fmt::format(" {}% of {}", done / (total / 100 + 1), format_size(total));
    to_stderr(fmt::format("\r{:70}", label + "..." + amount));
    shows_progress_ = true;
  };
}

void Console::report(const Plan& plan, bool dry_run, std::string_view if_nothing,
                     const Json& fields) {
  if (json_) {
    Json object = {{"ok", true},
                   {"dry_run", dry_run},
                   {"changed", !dry_run && !plan.steps.empty()},
                   {"steps", plan.steps},
                   {"warnings", plan.warnings}};
    object.update(fields);
    return json(object);
  }
  if (plan.steps.empty()) line(if_nothing);
  for (const std::string& step : plan.steps) {
    line(fmt::format("{} {}", dry_run ? styled(Tone::quiet, "would") : styled(Tone::good, "done:"),
                     step));
  }
  for (const std::string& warning : plan.warnings) warn(warning);
}

void Console::report(const Error& error, bool on_one_line) {
  clear_progress();
  std::fflush(stdout);
  print_error("aofctl", error);
  if (!json_) return;
  const ErrorContext& context = error.context();
  const Json details = {
      {"kind", name_of(error.kind())},
      {"exit_code", static_cast<int>(error.kind())},
      {"message", without_credentials(error.what())},
      {"file", context.file.empty() ? Json() : json_of(without_credentials(context.file.string()))},
      {"offset", json_of(context.offset)},
      {"line", json_of(context.line)},
      {"advice", without_credentials(context.advice)}};
  std::puts(json_text({{"ok", false}, {"error", details}}, on_one_line ? -1 : 2).c_str());
}

bool Console::confirm(const Plan& plan) {
  note("The plan:");
  for (const std::string& step : plan.steps) note("  " + step);
  for (const std::string& warning : plan.warnings) warn(warning);
  if (::isatty(STDIN_FILENO) == 0) return false;
  to_stderr("Go ahead? [y/N] ");
  std::string answer;
  std::getline(std::cin, answer);
  return equals_ignoring_case(trimmed(answer), "y") || equals_ignoring_case(trimmed(answer), "yes");
}

}  // namespace aofkit::cli
