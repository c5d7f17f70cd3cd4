#include <algorithm>
#include <array>
#include <csignal>
#include <cstring>
#include <fstream>

#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scratch/scratch_log.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::string_view kRefusalSign = "to its AOF-loading-client: '";
constexpr std::string_view kCrashDumpSign = "------ INFO OUTPUT";
constexpr std::size_t kMostRefusedNames = 100;

/// A line of the log that gives a failure's cause away.
struct Sign {
  std::string_view text;
  ErrorKind kind;
  std::string_view cause;
  std::string advice;
};

constexpr const char* kAddModule =
    "give the redis.conf as PATH, or add --server-arg 'loadmodule FILE'";
constexpr const char* kFreeSpace = "free some space on that disk, then run the command again";

// The first that is found decides, so a cause stands before its consequences.
std::vector<Sign> signs() {
  return {
      {"No space left on device", ErrorKind::failed, "the scratch server's disk is full",
       kFreeSpace},
      {"Disk quota exceeded", ErrorKind::failed, "the scratch server's disk is full", kFreeSpace},
      {"failed to load", ErrorKind::failed, "the scratch server cannot load a module",
       "correct its loadmodule line, or name the server that it was built for with --redis-server"},
      {"Can't load module", ErrorKind::failed, "the scratch server cannot load a module",
       "correct its loadmodule line, or name the server that it was built for with --redis-server"},
      {"no matching module", ErrorKind::damaged,
       "the base needs a module that the scratch server lacks", kAddModule},
      {"contains module data", ErrorKind::damaged,
       "the base needs a module that the scratch server lacks", kAddModule},
      {"handle RDB format version", ErrorKind::damaged,
       "the base is too new for the scratch server",
       fmt::format("name a newer one with --redis-server; {} says how to convert it",
                   Remedy{Cure::check_target})},
      {"Failed loading library", ErrorKind::damaged,
       "the scratch server cannot load a function library of the base",
       "name the server that wrote it with --redis-server"},
      {"configured to handle more than", ErrorKind::refused,
       "the base uses more databases than the scratch server has",
       "add --server-arg 'databases N' with your server's number"},
  };
}

/// "123:M 21 Dec 2026 14:00:00.000 # text" has the level '#'. Other output has none.
std::pair<char, std::string_view> level_and_text(std::string_view line) {
  constexpr std::size_t kLongestPrefix = 48;
  const std::string_view head = line.substr(0, kLongestPrefix);
  const std::size_t colon = head.find(':');
  if (colon == std::string_view::npos || !parse_number<unsigned>(head.substr(0, colon))) {
    return {' ', line};
  }
  const std::size_t mark =
      std::min({head.find(" # "), head.find(" * "), head.find(" - "), head.find(" . ")});
  if (mark == std::string_view::npos) return {' ', line};
  return {line[mark + 1] == '#' ? '#' : '*', line.substr(mark + 3)};
}

std::string_view between(std::string_view line, std::string_view before, std::string_view after) {
  const std::size_t begin = line.find(before);
  if (begin == std::string_view::npos) return {};
  line.remove_prefix(begin + before.size());
  return line.substr(0, line.rfind(after));
}

std::string signal_name(int number) {
  const char* const name = ::sigabbrev_np(number);
  return name != nullptr ? fmt::format("SIG{}", name) : fmt::format("signal {}", number);
}

}  // namespace

std::string without_error_replies(const std::string& failure) {
  constexpr std::string_view kLead = "(it said ";
  constexpr std::string_view kBeforeKey = "so that was not used";
  if (const std::size_t at = failure.find(kBeforeKey); at != std::string::npos) {
    return failure.substr(0, at + kBeforeKey.size());
  }
  const std::size_t reply = failure.find(kLead);
  if (reply == std::string::npos || contains(failure, kBeforeKeyName)) {
    return failure.substr(0, failure.find(kBeforeKeyName));
  }
  return failure.substr(0, failure.find_first_of(" )", reply + kLead.size())) + " ...)";
}

std::string without_quotations(const std::string& failure) {
  if (contains(failure, ", rejected ") || contains(failure, kBeforeKeyName)) {
    return without_error_replies(failure);
  }
  return failure.substr(0, failure.find(": ", failure.find("scratch server")));
}

void ScratchLog::for_each_line(const std::function<bool(std::string_view)>& goes_on) const {
  std::ifstream log{path_.string()};
  for (std::string line; std::getline(log, line) && goes_on(line);) {
  }
}

std::string ScratchLog::line_with(std::string_view piece) const {
  std::string found;
  for_each_line([&](std::string_view line) {
    // A refusal quotes the user's own words, and a crash report goes on to dump them.
    if (!contains(line, piece) || contains(line, kRefusalSign)) {
      return !contains(line, kCrashDumpSign);
    }
    found = printable(trimmed(level_and_text(line).second).substr(0, 400));
    return false;
  });
  return found;
}

std::map<std::string, ScratchLog::Refusal> ScratchLog::refusals() const {
  constexpr std::string_view kNameSign = "' after processing the command '";
  std::map<std::string, Refusal> found;
  for_each_line([&](std::string_view line) {
    const std::size_t name_at = line.rfind(kNameSign);
    if (!contains(line, kRefusalSign) || name_at == std::string_view::npos) return true;
    const std::string name{between(line.substr(name_at), kNameSign, "'")};
    if (found.size() == kMostRefusedNames && !found.contains(name)) return true;
    if (Refusal& refusal = found[name]; refusal.count++ == 0) {
      refusal.first_error = printable(between(line, kRefusalSign, kNameSign).substr(0, 200));
    }
    return true;
  });
  return found;
}

std::string ScratchLog::last_words() const {
  std::vector<std::string> complaints;
  for_each_line([&complaints](std::string_view line) {
    const auto [level, text] = level_and_text(line);
    const bool is_noise = contains(text, "WARNING") || contains(text, "MASTER") ||
                          contains(text, "PRIMARY") || contains(text, "SYNC") ||
                          contains(text, "Unable to connect") || text == "Server initialized";
    if (trimmed(text).empty() || is_noise || level == '*') return true;
    if (complaints.size() == 2) complaints.erase(complaints.begin());
    complaints.push_back(printable(text.substr(0, 300)));
    return true;
  });
  return complaints.empty() ? "it gave no reason" : fmt::format("{}", fmt::join(complaints, "; "));
}

void ScratchLog::require_enough_memory() const {
  constexpr std::array kSigns{"Out Of Memory allocating", "failed allocating", "OOM in dict",
                              "OOM in hashtable", "Cannot allocate memory"};
  std::ifstream log{path_.string()};
  log.seekg(static_cast<std::streamoff>(free_of_signs_.value()));
  for (std::string line; std::getline(log, line) && !log.eof() && !contains(line, kCrashDumpSign);
       free_of_signs_ += line.size() + 1) {
    const auto is_in_line = [&line](const char* sign) { return contains(line, sign); };
    if (std::ranges::none_of(kSigns, is_in_line) || contains(line, kRefusalSign)) continue;
    throw OutOfScratchMemory{
        {ErrorKind::failed, "the scratch server ran out of memory: " +
                                printable(trimmed(level_and_text(line).second).substr(0, 400))},
        parse_number<ByteCount>(between(line, "allocating ", " bytes")).value_or(0)};
  }
}

void ScratchLog::throw_cause(ScratchWork work, std::optional<ProcessEnding> ending) const {
  require_enough_memory();
  const bool was_loading = work == ScratchWork::loading;
  const auto fail = [](ErrorKind kind, const std::string& cause, std::string_view advice) {
    throw Error(kind, cause, {.advice = std::string{advice}});
  };
  // The second wording is Valkey 9's.
  for (const auto& [before, after] : {std::pair{"Unknown command '", "' reading the append"},
                                      std::pair{"error: unknown command '", "', with args"}}) {
    const std::string line = line_with(before);
    if (!was_loading || line.empty()) continue;
    throw UnknownCommand{
        {ErrorKind::damaged, "the scratch server could not load the files: " + line},
        std::string{between(line, before, after)}};
  }
  for (const Sign& sign : signs()) {
    const std::string line = line_with(sign.text);
    if (line.empty()) continue;
    const std::string cause = fmt::format("{}: {}", sign.cause, line);
    if (sign.kind == ErrorKind::damaged) {
      throw UnfitScratchServer{{sign.kind, cause, {.advice = sign.advice}}};
    }
    fail(sign.kind, cause, sign.advice);
  }
  if (!line_with("CONFIG FILE ERROR").empty() || !line_with("Configuration(s) Detected").empty()) {
    fail(ErrorKind::failed, "the scratch server does not accept a setting: " + last_words(),
         "correct it, or name the server that it is meant for with --redis-server");
  }
  const int signal = ending ? ending->signal : 0;
  if (signal == SIGKILL || !line_with("terminated by signal 9").empty()) {
    fail(ErrorKind::failed, "the scratch server was killed with SIGKILL",
         "the kernel does that when memory runs out, which dmesg would show");
  }
  if (signal != 0 || !line_with("BUG REPORT START").empty()) {
    fail(was_loading ? ErrorKind::damaged : ErrorKind::failed,
         fmt::format("the scratch server crashed{} while it {}: {}",
                     signal != 0 ? " with " + signal_name(signal) : "",
                     was_loading ? "loaded the files" : "wrote the new base",
                     trimmed(line_with("==>") + ' ' + line_with("Guru Meditation") + ' ' +
                             line_with("crashed by signal"))),
         "name the server that wrote these files with --redis-server");
  }
  if (!was_loading) {
    fail(ErrorKind::failed, "the scratch server could not write the new base: " + last_words(), "");
  }
  if (!line_with("ppend only file").empty() || !line_with("AOF loading aborted").empty() ||
      !line_with("reading RDB").empty() || !line_with("RDB reading").empty()) {
    fail(ErrorKind::damaged, "the scratch server could not load the files: " + last_words(), "");
  }
  throw Error(
      ErrorKind::failed,
      fmt::format("the scratch server stopped{}: {}",
                  ending ? fmt::format(" with exit code {}", ending->exit_code) : "", last_words()),
      {.advice = "check --redis-server and --server-arg"});
}

}  // namespace aofkit
