#pragma once

// How much memory a replay may use, and how much of it each scratch server gets.

#include <atomic>

#include <aofkit/aofdir/io/memory.h>
#include <aofkit/aofdir/scratch/scratch_load.h>

namespace aofkit {

/// What one scratch server gets.
struct ServerShare {
  ByteCount data_limit = 0;  ///< As for a `ScratchServer`.
  ByteCount for_data = 0;    ///< What that leaves beyond an empty server.
  ByteCount overhead = 0;    ///< The rest of its share.
};

/// What a server with this setup takes while it is empty. It is started in a new folder there.
ProcessMemory probe(const ScratchSetup& setup, const Path& folder, const Progress& progress);

class MemoryBudget {
 public:
  /// With no `cap`, it is what this process has and what the machine can spare.
  explicit MemoryBudget(std::optional<ByteCount> cap);

  /// What is left beside this process, as it is now.
  [[nodiscard]] ByteCount for_servers() const;
  /// How many are worth running at once.
  [[nodiscard]] std::size_t servers_at_once() const;

  /// For each of that many servers. `probe` is called only if memory is scarce. Throws
  /// `TooLittleMemory` if no server can run in it.
  [[nodiscard]] ServerShare share(std::size_t servers, const MaterializeOptions& options,
                                  const std::function<ProcessMemory()>& probe) const;

  /// Throws `TooLittleMemory`, for something of which one server needs `need`.
  [[noreturn]] void refuse(const std::string& what, ByteCount need,
                           const std::string& more = {}) const;

 private:
  bool is_given_;
  ByteCount cap_;
};

/// How far a server has got with its load. One thread may write it while another reads.
class LoadGauge {
 public:
  /// It must outlive the result, which reports to `progress` too.
  Progress watching(Progress progress);

  /// Of `size`.
  [[nodiscard]] ByteCount done_of(ByteCount size) const;
  /// What the server would have needed to finish. `guess` serves if it said nothing of its way.
  [[nodiscard]] ByteCount need_after(const OutOfScratchMemory& failure, const ServerShare& share,
                                     ByteCount guess) const;

 private:
  std::atomic<double> fraction_ = 0;
};

/// What a server needs for the base: by the base's own figure, where it has one.
ByteCount memory_for_base(const std::vector<PartRange>& ranges);

/// What the commands add if none overwrites another's work.
ByteCount memory_for_commands(const std::vector<PartRange>& ranges);

}  // namespace aofkit
