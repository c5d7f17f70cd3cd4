#include "tools/aofctl/verbs/status.h"

#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/store/backend/http_client.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

#include "tools/cli/process.h"
#include "tools/cli/shared_options.h"

namespace aofkit::cli {
namespace {

constexpr std::size_t kMostReasonsShown = 10;

HttpUrl aofd_url_from(const Arguments& arguments) {
  const std::string given = arguments.operands().empty() ? std::string{kDefaultListenAddress}
                                                         : arguments.operands().front();
  const bool is_url = contains(given, "://");
  if (is_url ? !given.starts_with("http")
             : !parse_number<std::uint16_t>(given.substr(given.rfind(':') + 1)) ||
                   !contains(given, ":") || given.starts_with(':')) {
    arguments.reject(
        fmt::format("status takes the HOST:PORT that aofd listens on, such as {}, and not {}; for "
                    "a folder or a store there are inspect and drill",
                    kDefaultListenAddress, config_word(given)));
  }
  return HttpUrl::parse(is_url ? given : "http://" + given, "the address of aofd");
}

Json ask_aofd(const HttpUrl& url, Duration timeout) {
  const auto deadline = std::chrono::steady_clock::now() + timeout;
  const auto keep_going = [&] {
    throw_if_interrupted();
    if (std::chrono::steady_clock::now() > deadline) {
      throw Error(ErrorKind::failed, url.label() + " takes too long to answer");
    }
  };
  HttpReply reply;
  try {
    reply = HttpClient{url, {}, {.timeout = timeout, .keep_going = keep_going}}.send(
        {.path = url.path + "/status", .reply_limit = 32 * kMiB});
  } catch (const Error& error) {
    throw Error(
        ErrorKind::failed,
        fmt::format("no aofd answers, so nothing may be archived: {}", error.what()),
        {.advice =
             "see whether it runs (systemctl status aofd), and give the address of its --listen"});
  }
  if (reply.status == 404 && contains(url.path, "/servers/")) {
    throw Error(ErrorKind::failed, url.label() + " has no server of that name",
                {.advice = "without --server, it lists those that it has"});
  }
  constexpr int kDeepest = 16;
  bool is_too_deep = false;
  Json status = Json::parse(
      reply.body,
      [&is_too_deep](int depth, Json::parse_event_t /*event*/, Json& /*parsed*/) {
        is_too_deep = is_too_deep || depth > kDeepest;
        return !is_too_deep;
      },
      false);
  if (!reply.is_ok() || is_too_deep || !status.is_object() || !status.contains("healthy") ||
      !status.contains("version")) {
    throw Error(ErrorKind::failed,
                fmt::format("{} answers, but not as an aofd does (HTTP status {})", url.label(),
                            reply.status),
                {.advice = "give the address of aofd's --listen"});
  }
  return status;
}

/// An aofd of an earlier release has none of its own.
Json summary_in(const Json& status) {
  if (status.contains("summary")) return status.at("summary");
  const bool is_protected =
      status.at("healthy") == true && !status.value("archiving", Json()).is_null();
  return {{"protected", is_protected},
          {"mood", is_protected ? "good" : "bad"},
          {"verdict", is_protected ? "Protected" : "Not protected"},
          {"reasons", status.at("problems")},
          {"lines",
           {{{"topic", "aofd"},
             {"text", "it is older than this aofctl; restart it to see more"},
             {"mood", "warning"}}}}};
}

std::string shown(const Json& text) { return printable(text.get<std::string>()); }

std::string in_its_tone(const Console& console, const Json& mood, const std::string& text) {
  if (mood == "warning") return console.styled(Tone::warning, text);
  return mood == "bad" ? console.styled(Tone::bad, text) : text;
}

std::vector<std::string> status_lines(const Console& console, const Json& summary,
                                      const Json& warnings) {
  const std::string verdict = shown(summary.at("verdict"));
  std::vector<std::string> lines{summary.at("mood") == "good"
                                     ? console.styled(Tone::good, verdict)
                                     : in_its_tone(console, summary.at("mood"), verdict)};
  const auto add_some = [&lines](const Json& texts, std::string_view label) {
    for (std::size_t index = 0; index < std::min(texts.size(), kMostReasonsShown); ++index) {
      lines.push_back(std::string{label} + shown(texts.at(index)));
    }
    if (texts.size() > kMostReasonsShown) {
      lines.push_back(
          fmt::format("{}and {} more; --json has all", label, texts.size() - kMostReasonsShown));
    }
  };
  add_some(summary.at("reasons"), "  - ");
  for (const Json& line : summary.at("lines")) {
    lines.push_back(fmt::format("{:9} {}", shown(line.at("topic")),
                                in_its_tone(console, line.at("mood"), shown(line.at("text")))));
  }
  add_some(warnings, "warning   ");
  return lines;
}

int run_status(const Invocation& run) {
  const Duration timeout = run.arguments.seconds("timeout").value_or(std::chrono::seconds{10});
  if (timeout <= Duration{}) run.arguments.reject("--timeout must be above 0");
  if (const auto only = run.arguments.text("only"); only && lower_case(*only) != "rewrites") {
    run.arguments.reject(fmt::format("--only takes rewrites, not '{}'", printable(*only)));
  }
  HttpUrl url = aofd_url_from(run.arguments);
  if (const auto name = run.arguments.text("server")) {
    if (matches_glob("*[^-._a-zA-Z0-9]*", *name)) {
      run.arguments.reject("--server takes a [NAME] of aofd's config file, without the brackets");
    }
    url.path += "/servers/" + *name;
  }
  Json status = ask_aofd(url, timeout);
  const char* const topic = run.arguments.has("only") ? "rewrite_summary" : "summary";
  if (run.arguments.has("only") && !status.contains(topic)) {
    throw Error(ErrorKind::failed,
                url.label() + " is an older aofd, which has no verdict on rewrites",
                {.advice = "restart it, so that it runs this release"});
  }
  std::vector<std::string> lines;
  if (!try_quietly([&] {
        status["summary"] = summary_in(status);
        lines =
            status_lines(run.console, status.at(topic), status.value("warnings", Json::array()));
      })) {
    throw Error(ErrorKind::failed, url.label() + " answers with a status that makes no sense");
  }
  const bool is_well = status.at(topic).at("mood") == "good";
  if (run.console.is_json()) {
    Json object{{"ok", is_well}};
    status.erase("ok");
    object.update(status);
    run.console.json(object);
  } else {
    for (const std::string& line : lines) run.console.line(line);
  }
  return is_well ? 0 : static_cast<int>(ErrorKind::damaged);
}

}  // namespace

Verb status_verb() {
  return {
      {"aofctl status",
       "[HOST:PORT]",
       "Ask an aofd whether the data is protected right now",
       "HOST:PORT is aofd's --listen (default: 127.0.0.1:9379). It exits 0 if the newest "
       "writes can be restored and "
       "the last drill found no damage, 3 if not, and 5 if no aofd answers.",
       {{"only", "rewrites",
         "Judge only the directory and its rewrites, as for an aofd with no archive"},
        {"server", "NAME", "Judge only this one of the servers in aofd's config file"},
        {"timeout", "DURATION", "Give up after this long (default: 10s)"},
        {"json", "", "Print all of aofd's status as JSON, errors included"},
        {"help", "", "Show this help"}},
       {"aofctl status", "aofctl status --only rewrites", "aofctl status backup-host:9379 --json"}},
      run_status};
}

}  // namespace aofkit::cli
