#pragma once

#include <map>
#include <thread>

#include <aofkit/aofdir/view.h>
#include <aofkit/core/guarded.h>

// How much was written when, for the page's timeline. It names no key.
namespace aofkit::cli {

struct WriteCounts {
  UnixTime from;
  std::uint64_t writes = 0;   ///< Commands, other than those of the next two.
  std::uint64_t deletes = 0;  ///< Keys, expired ones too.
  std::uint64_t flushes = 0;

  void add(const WriteCounts& more) {
    writes += more.writes;
    deletes += more.deletes;
    flushes += more.flushes;
  }
};

struct Activity {
  std::chrono::seconds step{1};
  std::vector<WriteCounts> columns;  ///< Oldest first, without those that are empty.
  // These two are by the second within the last hour, and otherwise by the minute.
  std::optional<WriteCounts> most_deletes;
  std::optional<UnixTime> last_flush;
  bool is_complete = false;
  std::string problem;
};

/// Counts the commands in an archive, on a thread of its own and only while someone asks.
class ActivityWatch {
 public:
  /// `archive` is empty if there is none.
  ActivityWatch(FileSystem& files, Path archive);

  /// From any thread, which touches no disk for it.
  [[nodiscard]] Activity ask();

 private:
  struct CountedFile {
    Offset end;
    std::string last_bytes;  // If they change, the file has been cut or replaced.
    std::optional<UnixTime> time;
    std::vector<WriteCounts> counts;
  };

  void run(const std::stop_token& stop);
  Activity count(const std::stop_token& stop);
  bool count_part(const Part& part, CountedFile& counted, const std::stop_token& stop);

  FileSystem& files_;
  Path archive_;
  // These two are the thread's alone.
  std::map<Path, CountedFile> counted_;
  ByteCount allowance_ = 0;
  Guarded<Activity> activity_;
  Guarded<std::optional<Duration>> asked_at_;
  std::jthread thread_;
};

}  // namespace aofkit::cli
