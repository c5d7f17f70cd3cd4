#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <thread>

#include <boost/filesystem/operations.hpp>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <aofkit/aofdir/io/descriptor.h>
#include <aofkit/aofdir/server/child_process.h>
#include <aofkit/core/error.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

bool lower_limit(decltype(RLIMIT_DATA) resource, ByteCount most) {
  rlimit limit{};
  if (::getrlimit(resource, &limit) != 0) return false;
  limit.rlim_cur = std::min<rlim_t>(limit.rlim_cur, most);
  return ::setrlimit(resource, &limit) == 0;
}

/// jemalloc makes an arena for a thread at its first allocation, and crashes without a word if the
/// limit refuses that. So under a limit all threads share one. A built-in jemalloc has a prefix.
std::vector<std::string> environment_for(bool is_limited) {
  std::vector<std::string> variables;
  if (is_limited) variables = {"MALLOC_CONF=narenas:1", "JE_MALLOC_CONF=narenas:1"};
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view variable = *entry;
    const bool is_for_jemalloc =
        variable.starts_with("MALLOC_CONF=") || variable.starts_with("JE_MALLOC_CONF=");
    if (!is_limited || !is_for_jemalloc) variables.emplace_back(variable);
  }
  return variables;
}

std::vector<char*> null_terminated(std::vector<std::string>& words) {
  std::vector<char*> pointers(words.size() + 1);
  std::ranges::transform(words, pointers.begin(), [](std::string& word) { return word.data(); });
  return pointers;
}

/// Between fork and exec, so only async-signal-safe calls.
[[noreturn]] void become(char* const* argv, char* const* envp, const char* folder, int output,
                         pid_t parent, std::optional<ByteCount> data_limit) {
  sigset_t none;
  sigemptyset(&none);
  const bool ready = ::prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && ::getppid() == parent &&
                     ::setpgid(0, 0) == 0 && ::sigprocmask(SIG_SETMASK, &none, nullptr) == 0 &&
                     ::chdir(folder) == 0 && ::dup2(output, STDOUT_FILENO) >= 0 &&
                     ::dup2(output, STDERR_FILENO) >= 0;
  // A server that meets its limit aborts, and a core dump of that would only fill the disk.
  if (ready &&
      (!data_limit || (lower_limit(RLIMIT_DATA, *data_limit) && lower_limit(RLIMIT_CORE, 0)))) {
    ::close_range(STDERR_FILENO + 1, ~0U, 0);
    ::execve(argv[0], argv, envp);
  }
  ::_exit(127);
}

Descriptor create_log(const Path& log) {
  Descriptor output{::open(log.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_APPEND | O_CLOEXEC, 0600)};
  if (!output) throw Error::from_errno(errno, "create", log);
  // Room set aside now lets the program say so when the disk has filled up.
  ::fallocate(output.get(), FALLOC_FL_KEEP_SIZE, 0, 32 * kKiB);
  return output;
}

bool is_program(const Path& path) {
  boost::system::error_code ignored;
  return boost::filesystem::is_regular_file(path, ignored) && ::access(path.c_str(), X_OK) == 0;
}

}  // namespace

ChildProcess::ChildProcess(const Path& program, std::vector<std::string> arguments,
                           const Path& folder, const Path& log, std::optional<ByteCount> data_limit)
    : ChildProcess(program, std::move(arguments), folder, create_log(log), data_limit) {}

ChildProcess::ChildProcess(const Path& program, std::vector<std::string> arguments,
                           const Path& folder, const Descriptor& output,
                           std::optional<ByteCount> data_limit) {
  arguments.insert(arguments.begin(), program.string());
  std::vector<std::string> environment = environment_for(data_limit.has_value());
  const std::vector<char*> argv = null_terminated(arguments);
  const std::vector<char*> envp = null_terminated(environment);

  const pid_t parent = ::getpid();
  id_ = ::fork();
  if (id_ < 0) throw Error::from_errno(errno, "start", program);
  if (id_ == 0) become(argv.data(), envp.data(), folder.c_str(), output.get(), parent, data_limit);
}

ChildProcess::~ChildProcess() {
  ::kill(id_, SIGKILL);
  ::kill(-id_, SIGKILL);
  uninterrupted([this] { return ::waitpid(id_, nullptr, 0); });
}

std::optional<ProcessEnding> ChildProcess::ending() const {
  // It is not reaped here, so that its id cannot pass to a stranger before the destructor's kill.
  siginfo_t status{};
  if (::waitid(P_PID, static_cast<id_t>(id_), &status, WEXITED | WNOHANG | WNOWAIT) != 0) {
    return ProcessEnding{};
  }
  if (status.si_pid == 0) return std::nullopt;
  return status.si_code == CLD_EXITED ? ProcessEnding{.exit_code = status.si_status}
                                      : ProcessEnding{.signal = status.si_status};
}

ProgramOutput output_of(const Path& program, std::vector<std::string> arguments, const Path& folder,
                        std::size_t most, const Progress& progress) {
  using namespace std::chrono_literals;
  const Descriptor output{::memfd_create("output", MFD_CLOEXEC)};
  if (!output) throw Error::from_errno(errno, "start", program);
  const ChildProcess process{program, std::move(arguments), folder, output};
  std::string said(most, '\0');
  ssize_t size = 0;
  for (const auto deadline = std::chrono::steady_clock::now() + 1min;;) {
    const bool is_over = process.ending() || std::chrono::steady_clock::now() > deadline;
    size = ::pread(output.get(), said.data(), said.size(), 0);
    if (is_over || size == std::ssize(said)) break;
    if (progress) progress(0, 0);
    std::this_thread::sleep_for(1ms);
  }
  said.resize(static_cast<std::size_t>(std::max<ssize_t>(size, 0)));
  const auto ending = process.ending();
  return {std::move(said), ending && ending->exit_code == 0 && ending->signal == 0};
}

Path find_program(const Path& name) {
  if (name.has_parent_path()) return is_program(name) ? boost::filesystem::absolute(name) : Path{};
  const char* const search_path = std::getenv("PATH");
  for (const std::string_view folder : split(search_path == nullptr ? "" : search_path, ':')) {
    const Path candidate = Path{std::string{folder}} / name;
    if (!folder.empty() && is_program(candidate)) return boost::filesystem::absolute(candidate);
  }
  return {};
}

}  // namespace aofkit
