#include "tools/aofctl/live_options.h"

#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

#include "tools/aofctl/restore_points.h"
#include "tools/cli/shared_options.h"

namespace aofkit::cli {

OptionSpecs live_options() {
  return {{"into", "URL", "The server, or any node of its cluster"},
          {"save-to", "DIR", "Where the replaced values go (default: the working directory)"},
          {"yes", "", "Do not ask first"}};
}

LiveOptions live_options_from(const Invocation& run, std::string progress_label) {
  const Arguments& arguments = run.arguments;
  LiveOptions options{
      server_from(arguments, "into"), keys_from(run), arguments.text("prefix").value_or(""),
      arguments.text("save-to").value_or("."), copy_options_from(run, std::move(progress_label))};
  if (!arguments.has("yes")) {
    options.confirm = [&run](const Plan& plan) { return run.console.confirm(plan); };
  }
  return options;
}

std::string server_words(const Arguments& arguments, const Endpoint& server) {
  std::string url = server.label();
  if (!server.user.empty()) url.insert(url.find("://") + 3 + printable(server.user).size(), ":");
  std::string words = shell_word(url);
  for (const OptionSpec& option : connection_options()) {
    if (const auto value = arguments.text(option.name)) {
      words += fmt::format(" --{} {}", option.name, shell_word(*value));
    }
  }
  return words;
}

void print_undo(Console& console, const std::string& text) {
  console.is_json() ? console.note(text) : console.line(text);
  console.flush();
}

int exit_code_after(Console& console, const KeyCount& failed, std::uint64_t conflicts) {
  if (failed.count == 0) return conflicts > 0 ? 1 : 0;
  console.note(
      fmt::format("aofctl: the server refused {}: {}\nnext: mend that, and run the command again",
                  counted(failed.count, "key"), failed.names()));
  return static_cast<int>(ErrorKind::failed);
}

}  // namespace aofkit::cli
