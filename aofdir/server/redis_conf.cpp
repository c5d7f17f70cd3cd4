#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/server/conf_includes.h>
#include <aofkit/aofdir/server/redis_conf.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/core/text_encoding.h>

namespace aofkit {

Directives parse_redis_conf(std::string_view bytes) {
  Directives directives;
  for (const auto& [number, line] : setting_lines(bytes)) {
    auto words = split_words(line);
    if (!words) words = split_words(line, Quotes::may_join);
    if (!words) {
      throw Error(ErrorKind::failed, "a quote is not closed", {.line = number});
    }
    if (words->empty()) continue;
    if (needs_quotes(words->front())) {
      throw Error(
          ErrorKind::failed,
          fmt::format("{} is not a directive: it holds a no-break space or another odd byte",
                      config_word(words->front().substr(0, 60))),
          {.line = number});
    }
    directives.push_back({lower_case(words->front()), {words->begin() + 1, words->end()}});
  }
  return directives;
}

Directives read_redis_conf(FileSystem& files, const Path& path) {
  return read_with_includes(files, path).directives;
}

std::optional<std::string> setting(const Directives& directives, std::string_view name) {
  for (auto directive = directives.rbegin(); directive != directives.rend(); ++directive) {
    if (directive->name != name) continue;
    if (directive->arguments.size() == 1) return directive->arguments.front();
    throw Error(
        ErrorKind::failed,
        fmt::format("the setting '{}' takes one word, but has {}", name,
                    directive->arguments.size()),
        {.advice = "quote a value that has spaces, and put a comment on a line of its own"});
  }
  return std::nullopt;
}

Directives parse_server_arguments(const std::vector<std::string>& arguments) {
  Directives directives;
  for (const std::string& argument : arguments) {
    const bool has_dashes = argument.starts_with("--");
    const bool is_awaited = !directives.empty() && directives.back().arguments.empty();
    if (!has_dashes && !directives.empty() &&
        (is_awaited || argument.find(' ') == std::string::npos)) {
      directives.back().arguments.push_back(argument);
      continue;
    }
    const Directives parsed = parse_redis_conf(argument.substr(has_dashes ? 2 : 0));
    directives.insert(directives.end(), parsed.begin(), parsed.end());
  }
  return directives;
}

}  // namespace aofkit
