#pragma once

#include <aofkit/core/error.h>
#include <aofkit/core/json.h>
#include <aofkit/core/plan.h>

namespace aofkit::cli {

enum class Tone { good, warning, bad, quiet };

/// All of aofctl's output. With `--json`, stdout holds only JSON.
class Console {
 public:
  explicit Console(bool json);

  [[nodiscard]] bool is_json() const { return json_; }

  /// To stdout, as it is.
  void write(std::string_view bytes);
  void line(std::string_view text);
  void json(const Json& value);
  /// Throws if stdout could not take all that was written.
  void flush();

  /// To stderr.
  void note(std::string_view text);
  void warn(std::string_view text);

  /// Coloured if stdout is a terminal and `NO_COLOR` is not set.
  [[nodiscard]] std::string styled(Tone tone, std::string_view text) const;

  /// Shown on a terminal's stderr once work has taken a moment. It also takes up a deferred
  /// interrupt.
  Progress progress(std::string label);

  /// Prints the steps and warnings, or adds them to `fields` and prints that as JSON.
  void report(const Plan& plan, bool dry_run, std::string_view if_nothing,
              const Json& fields = Json::object());
  void report(const Error& error, bool on_one_line);

  /// Shows the plan on stderr and asks. False without a terminal.
  bool confirm(const Plan& plan);

 private:
  void clear_progress();

  bool json_;
  bool colour_;
  bool shows_progress_ = false;
};

}  // namespace aofkit::cli
