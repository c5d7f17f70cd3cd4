#pragma once

#include <set>

#include <aofkit/core/error.h>
#include <aofkit/core/json.h>
#include <aofkit/core/plan.h>

namespace aofkit::cli {

enum class Tone { good, warning, bad, quiet };

/// All of aofctl's output. With `--json`, stdout holds only JSON, and every warning is in it: a
/// result is held until `finish`, which adds them.
class Console {
 public:
  explicit Console(bool json);

  [[nodiscard]] bool is_json() const { return json_; }

  /// Starts the output about this path. Among several, it gets a heading, or one line of JSON.
  void begin_path(const std::string& path, bool is_one_of_several);
  /// From now on the JSON is a stream of objects, one to a line. A warning joins the line before
  /// or after it, so the end of the last line is held until `end_line` or `finish`.
  void begin_lines() { is_stream_ = is_on_one_line_ = true; }
  void end_line();

  /// From now on, all but what `write` gets has `own` in the place of `temporary`.
  void rename_path(const Path& temporary, const Path& own);

  /// To stdout, as it is.
  void write(std::string_view bytes);
  void line(std::string_view text);
  void json(Json result);
  /// Ends the output about one path.
  void finish();
  /// Throws if stdout could not take all that was written.
  void flush();

  /// To stderr.
  void note(std::string_view text);
  /// One that has been given already is left out, except in a stream.
  void warn(std::string_view text);
  /// The same, for a report that has them among its lines on stdout.
  void warn_in_report(std::string_view text);

  /// Coloured if stdout is a terminal and `NO_COLOR` is not set.
  [[nodiscard]] std::string styled(Tone tone, std::string_view text) const;

  /// Shown on a terminal's stderr once work has taken a moment. It also takes up a deferred
  /// interrupt.
  Progress progress(std::string label);

  /// Prints the steps and warnings, or adds them to `fields` and prints that as JSON.
  void report(const Plan& plan, bool dry_run, std::string_view if_nothing,
              const Json& fields = Json::object());
  /// In place of any result.
  void report(const Error& error);

  /// Shows the plan on stderr and asks. False without a terminal.
  bool confirm(const Plan& plan);

 private:
  void clear_progress();
  void put(std::string_view bytes);
  bool is_new_warning(std::string_view text);
  void print_json(Json object);
  enum class Form { text, json };
  [[nodiscard]] std::string renamed(std::string text, Form form = Form::text) const;

  bool json_;
  bool colour_;
  bool shows_progress_ = false;
  bool is_on_one_line_ = false;
  bool is_stream_ = false;
  bool holds_line_end_ = false;
  std::string held_notes_;  // They would land in the middle of that line.
  std::optional<std::string> path_;
  std::vector<std::pair<std::string, std::string>> renames_;  // The last comes first.
  std::optional<Json> result_;
  std::vector<std::string> warnings_;  // Those that are in no JSON yet.
  std::set<std::string, std::less<>> warned_;
};

}  // namespace aofkit::cli
