#include "tools/aofctl/console.h"

#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>
#include <iostream>

#include <unistd.h>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

#include "tools/cli/process.h"

namespace aofkit::cli {
namespace {

constexpr std::string_view kLineEnd = "}\n";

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

void Console::begin_path(const std::string& path, bool is_one_of_several) {
  const bool is_first = !path_;
  path_ = without_credentials(path);
  is_on_one_line_ = is_one_of_several;
  warned_.clear();
  if (is_one_of_several && !json_) {
    line(fmt::format("{}==> {}", is_first ? "" : "\n", printable(*path_)));
  }
}

void Console::rename_path(const Path& temporary, const Path& own) {
  renames_.insert(renames_.begin(), {temporary.string(), own.string()});
}

std::string Console::renamed(std::string text, Form form) const {
  for (const auto& [temporary, own] : renames_) {
    if (!contains(text, temporary)) continue;
    const std::string quoted = json_text(json_of(own));
    const std::string shown =
        form == Form::json ? quoted.substr(1, quoted.size() - 2) : printable(own);
    for (std::size_t at = 0; (at = text.find(temporary, at)) != std::string::npos;
         at += shown.size()) {
      text.replace(at, temporary.size(), shown);
    }
  }
  return text;
}

void Console::put(std::string_view bytes) {
  clear_progress();
  if (!bytes.empty() && std::fwrite(bytes.data(), 1, bytes.size(), stdout) != bytes.size()) {
    throw Error::from_errno(errno, "write", "stdout");
  }
}

void Console::write(std::string_view bytes) {
  if (bytes.empty()) return;
  end_line();
  holds_line_end_ = json_ && is_stream_ && bytes.ends_with(kLineEnd);
  put(bytes.substr(0, bytes.size() - (holds_line_end_ ? kLineEnd.size() : 0)));
}

void Console::end_line() {
  if (!std::exchange(holds_line_end_, false)) return;
  if (!warnings_.empty()) {
    put(R"(,"warnings":)" + renamed(json_text(std::exchange(warnings_, {}), -1), Form::json));
  }
  put(kLineEnd);
  if (held_notes_.empty()) return;
  flush();
  to_stderr(std::exchange(held_notes_, {}));
}

void Console::line(std::string_view text) { write(renamed(fmt::format("{}\n", text))); }

void Console::json(Json result) { result_ = std::move(result); }

void Console::print_json(Json object) {
  if (path_) object["path"] = json_of(*path_);
  Json& listed = object["warnings"];
  if (!listed.is_array()) listed = Json::array();
  for (std::string& warning : std::exchange(warnings_, {})) {
    if (std::find(listed.begin(), listed.end(), warning) == listed.end()) {
      listed.push_back(std::move(warning));
    }
  }
  put(renamed(json_text(object, is_on_one_line_ ? -1 : 2), Form::json) + '\n');
}

void Console::finish() {
  end_line();
  if (result_ || (json_ && !warnings_.empty())) {
    print_json(std::exchange(result_, std::nullopt).value_or(Json::object()));
  }
  warnings_.clear();
  flush();
}

void Console::flush() {
  clear_progress();
  if (std::fflush(stdout) != 0) throw Error::from_errno(errno, "write", "stdout");
}

void Console::note(std::string_view text) {
  if (holds_line_end_) {
    held_notes_.append(renamed(std::string{text})).append(1, '\n');
    return;
  }
  flush();
  to_stderr(renamed(fmt::format("{}\n", text)));
}

bool Console::is_new_warning(std::string_view text) {
  // A stream may meet the same trouble again, which is then news.
  if (!is_stream_ && !warned_.emplace(text).second) return false;
  warnings_.emplace_back(text);
  return true;
}

void Console::warn(std::string_view text) {
  if (is_new_warning(text)) note(fmt::format("warning: {}", text));
}

void Console::warn_in_report(std::string_view text) {
  if (is_new_warning(text) && !json_) line(styled(Tone::warning, "warning: ") + std::string{text});
}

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
    return json(std::move(object));
  }
  if (plan.steps.empty()) line(if_nothing);
  for (const std::string& step : plan.steps) {
    line(fmt::format("{} {}", dry_run ? styled(Tone::quiet, "would") : styled(Tone::good, "done:"),
                     step));
  }
  for (const std::string& warning : plan.warnings) warn(warning);
}

void Console::report(const Error& error) {
  clear_progress();
  result_.reset();
  try_quietly([this] { end_line(); });
  std::fflush(stdout);
  print_error("aofctl",
              {error.kind(), renamed(error.what()), {.advice = renamed(error.context().advice)}});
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
  try_quietly([&] { print_json({{"ok", false}, {"error", details}}); });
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
