#pragma once

#include <optional>
#include <string>
#include <vector>

#include <sys/types.h>

#include <aofkit/aofdir/io/descriptor.h>
#include <aofkit/core/units.h>

namespace aofkit {

struct ProcessEnding {
  int exit_code = 0;
  int signal = 0;  ///< The one that ended it, if any.
};

/// A program that we started. It is killed, with its own children, when this object goes; and by
/// the kernel when the thread that started it ends.
class ChildProcess {
 public:
  /// Runs in `folder`, with its output in the new file `log`. The kernel refuses it more than
  /// `data_limit` of writable memory, used or not.
  ChildProcess(const Path& program, std::vector<std::string> arguments, const Path& folder,
               const Path& log, std::optional<ByteCount> data_limit = std::nullopt);
  ChildProcess(const Path& program, std::vector<std::string> arguments, const Path& folder,
               const Descriptor& output, std::optional<ByteCount> data_limit = std::nullopt);
  ChildProcess(const ChildProcess&) = delete;
  ChildProcess& operator=(const ChildProcess&) = delete;
  ~ChildProcess();

  /// Nothing while it runs.
  [[nodiscard]] std::optional<ProcessEnding> ending() const;

 private:
  pid_t id_ = -1;
};

struct ProgramOutput {
  std::string text;
  bool has_succeeded = false;  ///< It has ended by itself, with 0.
};

/// Runs a program for a minute at most, or until it has printed `most` bytes. It needs no disk.
ProgramOutput output_of(const Path& program, std::vector<std::string> arguments, const Path& folder,
                        std::size_t most, const Progress& progress);

/// The absolute path of a program, looked up on PATH if it has no slash; or empty. Symlinks stay,
/// since a server decides what to be by the name that it is started under.
Path find_program(const Path& name);

}  // namespace aofkit
