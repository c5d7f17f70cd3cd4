#include <algorithm>

#include "tools/aofctl/all_verbs.h"
#include "tools/cli/process.h"

namespace aofkit::cli {
namespace {

std::string overview(const std::vector<Verb>& verbs) {
  std::string text =
      "Usage: aofctl VERB [PATH] [OPTIONS]\n\nLooks after the append-only files of Redis 7+ and "
      "Valkey.\n\n";
  for (const Verb& verb : verbs) {
    text += fmt::format("  {:11}{}", verb.name(), wrapped(verb.spec.summary, 13));
  }
  return fmt::format(
      "{}\n{}\n{}\nExample:\n  aofctl check /var/lib/redis\n\naofctl VERB --help says more.\n",
      text, wrapped(kAboutPath, 0), wrapped(fmt::format("Exit codes: {}", kExitCodes), 0));
}

const Verb& verb_named(const std::vector<Verb>& verbs, const std::string& name) {
  const auto verb = std::ranges::find(verbs, name, &Verb::name);
  if (verb != verbs.end()) return *verb;
  std::vector<std::string> names;
  names.reserve(verbs.size());
  for (const Verb& known : verbs) names.emplace_back(known.name());
  throw Error(ErrorKind::usage,
              fmt::format("unknown verb {}{}", config_word(name), suggestion(name, names)),
              {.advice = "aofctl --help"});
}

int report_failure(Console& console) {
  const Error error = current_error();
  console.report(error);
  std::fflush(stdout);
  die_if_interrupted();
  return static_cast<int>(error.kind());
}

/// One path's failure does not stop the next. The highest exit code wins.
int run_on_each_path(const Verb& verb, const Arguments& arguments, Console& console) {
  const std::vector<std::string> paths =
      arguments.operands().empty() ? std::vector<std::string>{"."} : arguments.operands();
  int worst = 0;
  std::size_t troubled = 0;
  for (const std::string& path : paths) {
    console.begin_path(path, paths.size() > 1);
    int exit_code = 0;
    try {
      throw_if_interrupted();
      exit_code = verb.run({arguments.with_operand(path), console, local_file_system()});
      console.finish();
    } catch (const std::exception&) {
      exit_code = report_failure(console);
    }
    if (std::ferror(stdout) != 0) return static_cast<int>(ErrorKind::failed);
    worst = std::max(worst, exit_code);
    troubled += exit_code != 0 ? 1 : 0;
  }
  if (paths.size() > 1 && !console.is_json()) {
    console.line(troubled == 0 ? fmt::format("\nall {} paths exit 0", paths.size())
                               : fmt::format("\n{} of {} paths did not exit 0; see above", troubled,
                                             paths.size()));
  }
  return worst;
}

int dispatch(std::vector<std::string> words, Console& console) {
  const std::vector<Verb> verbs = all_verbs();
  if (words.size() > 1 && words.front() == "--json") std::swap(words[0], words[1]);
  if (words.size() == 2 && words.front() == "help") words = {words[1], "--help"};
  if (words.empty() || words.front() == "--json") {
    if (!console.is_json()) console.note(overview(verbs));
    throw Error(ErrorKind::usage, "a verb is missing");
  }
  if (words.front() == "--help" || words.front() == "-h" || words.front() == "help") {
    console.write(overview(verbs));
    return 0;
  }
  if (words.front() == "--version") {
    console.line(fmt::format("aofctl {}", version()));
    return 0;
  }
  const Verb& verb = verb_named(verbs, words.front());
  if (verb.prints_lines) console.begin_lines();
  const Arguments arguments{verb.spec, {words.begin() + 1, words.end()}};
  if (arguments.has("help")) {
    console.write(fmt::format("{}\n{}", help_text(verb.spec), wrapped(kAboutPath, 0)));
    return 0;
  }
  return verb.spec.takes_several_paths() ? run_on_each_path(verb, arguments, console)
                                         : verb.run({arguments, console, local_file_system()});
}

int run(const std::vector<std::string>& words) {
  prepare_process();
  defer_interrupts();
  Console console{std::ranges::count(words, "--json") > 0};
  try {
    const int exit_code = dispatch(words, console);
    console.finish();
    return exit_code;
  } catch (const std::exception&) {
    return report_failure(console);
  }
}

}  // namespace
}  // namespace aofkit::cli

int main(int argc, char** argv) { return aofkit::cli::run({argv + 1, argv + argc}); }
