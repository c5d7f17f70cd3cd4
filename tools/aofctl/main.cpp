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
    text += fmt::format("  {:9}{}", verb.name(), wrapped(verb.spec.summary, 11));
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
  const Arguments arguments{verb.spec, {words.begin() + 1, words.end()}};
  if (!arguments.has("help")) return verb.run({arguments, console, local_file_system()});
  console.write(fmt::format("{}\n{}", help_text(verb.spec), wrapped(kAboutPath, 0)));
  return 0;
}

int run(const std::vector<std::string>& words) {
  prepare_process();
  defer_interrupts();
  Console console{std::ranges::count(words, "--json") > 0};
  try {
    const int exit_code = dispatch(words, console);
    console.flush();
    return exit_code;
  } catch (const std::exception&) {
    const Error error = current_error();
    console.report(error, std::ranges::count(words, "cat") > 0);
    std::fflush(stdout);
    die_if_interrupted();
    return static_cast<int>(error.kind());
  }
}

}  // namespace
}  // namespace aofkit::cli

int main(int argc, char** argv) { return aofkit::cli::run({argv + 1, argv + argc}); }
