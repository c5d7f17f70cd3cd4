#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

#include "tools/check_aof/check_aof.h"
#include "tools/cli/process.h"

namespace aofkit::cli {
namespace {

bool dispatch(const std::vector<std::string>& words) {
  if (words.size() == 1 && (words[0] == "--version" || words[0] == "-v")) {
    fmt::print("aofkit-check-aof {}\n", version());
    return true;
  }
  if (words.size() == 1 && (words[0] == "--help" || words[0] == "-h")) {
    fmt::print("{}", help_text(check_aof_spec()));
    return true;
  }
  if (words.size() == 1) return check_aof({.file = words[0]});
  if (words.size() == 2 && words[0] == "--fix") return check_aof({.file = words[1], .fix = true});
  if (words.size() == 3 && words[0] == "--truncate-to-timestamp") {
    const auto seconds = parse_number<std::int64_t>(words[1]);
    if (!seconds) throw Error(ErrorKind::usage, "Invalid timestamp, aborting...");
    return check_aof(
        {.file = words[2],
         .truncate_to = *seconds == 0 ? std::nullopt : std::optional{unix_time(*seconds)}});
  }
  throw Error(ErrorKind::usage,
              "Usage: aofkit-check-aof [--fix|--truncate-to-timestamp $timestamp] "
              "<file.manifest|file.aof>");
}

int run(const std::vector<std::string>& words) {
  prepare_process();
  try {
    return dispatch(words) ? 0 : 1;
  } catch (const std::exception&) {
    const Error error = current_error();
    std::puts(error.what());
    if (!error.context().advice.empty()) std::puts(("Next: " + error.context().advice).c_str());
    return 1;
  }
}

}  // namespace
}  // namespace aofkit::cli

int main(int argc, char** argv) { return aofkit::cli::run({argv + 1, argv + argc}); }
