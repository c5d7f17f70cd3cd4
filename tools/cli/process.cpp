#include "tools/cli/process.h"

#include <atomic>
#include <csignal>
#include <cstdio>

#include <malloc.h>
#include <sys/resource.h>

#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit::cli {
namespace {

// Any thread may look.
std::atomic<int> pending_signal = 0;

extern "C" void note_signal(int number) { pending_signal = number; }

}  // namespace

void prepare_process() {
  rlimit limit{};
  if (::getrlimit(RLIMIT_NOFILE, &limit) == 0) {
    limit.rlim_cur = limit.rlim_max;
    ::setrlimit(RLIMIT_NOFILE, &limit);
  }
  std::signal(SIGXFSZ, SIG_IGN);
  // Read buffers come and go, and each that is mapped anew costs a fault for every page.
  ::mallopt(M_MMAP_THRESHOLD, kMiB);
  ::mallopt(M_TRIM_THRESHOLD, 2 * kMiB);
}

void defer_interrupts() {
  struct sigaction action {};
  action.sa_handler = note_signal;
  action.sa_flags = static_cast<int>(SA_RESETHAND);
  for (const int number : {SIGINT, SIGTERM}) ::sigaction(number, &action, nullptr);
}

bool is_interrupted() { return pending_signal != 0; }

void throw_if_interrupted() {
  if (is_interrupted()) throw Error(ErrorKind::failed, "interrupted");
}

void die_if_interrupted() {
  if (is_interrupted()) std::raise(pending_signal);
}

Error current_error() {
  try {
    throw;
  } catch (const Error& error) {
    return error;
  } catch (const std::bad_alloc&) {
    return {ErrorKind::failed, "out of memory"};
  } catch (const std::exception& error) {
    return {ErrorKind::failed, printable(error.what())};
  }
}

std::string without_credentials(std::string text) {
  constexpr std::string_view kKeyStart = "age-secret-key-1";
  for (std::size_t key = 0; (key = lower_case(text).find(kKeyStart, key)) != std::string::npos;) {
    key += kKeyStart.size();
    const auto end = std::find_if(text.begin() + static_cast<std::ptrdiff_t>(key), text.end(),
                                  [](unsigned char letter) { return std::isalnum(letter) == 0; });
    if (const std::size_t size = static_cast<std::size_t>(end - text.begin()) - key; size > 0) {
      text.replace(key, size, "***");
    }
  }
  for (std::size_t scheme = 0; (scheme = text.find("://", scheme)) != std::string::npos;) {
    scheme += 3;
    const std::string_view url =
        std::string_view{text}.substr(scheme, text.find(' ', scheme) - scheme);
    const std::size_t at = url.rfind('@');
    if (at != std::string_view::npos && url.find(':') < at && !url.starts_with("[USER")) {
      text.replace(scheme, at, "***");
    }
  }
  return text;
}

void print_error(std::string_view program, const Error& error) {
  std::string text = fmt::format("{}: {}\n", program, error.what());
  if (!error.context().advice.empty()) text += fmt::format("  next: {}\n", error.context().advice);
  std::fputs(without_credentials(text).c_str(), stderr);
}

}  // namespace aofkit::cli
