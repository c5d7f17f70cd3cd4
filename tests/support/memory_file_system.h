#pragma once

#include <map>
#include <mutex>
#include <set>

#include <aofkit/aofdir/io/clock.h>
#include <aofkit/aofdir/io/file_system.h>

namespace aofkit::testing {

class FakeClock final : public Clock {
 public:
  [[nodiscard]] Instant now() const override { return now_; }
  [[nodiscard]] Duration uptime() const override { return uptime_; }
  [[nodiscard]] std::string boot_id() const override { return std::to_string(boots_); }

  void advance(Duration by) {
    now_ += by;
    uptime_ += by;
  }
  /// Sets the wall clock, with no time passing.
  void step(Duration by) { now_ += by; }
  void reboot() {
    ++boots_;
    uptime_ = {};
  }

 private:
  Instant now_ = unix_time(1'800'000'000);
  Duration uptime_ = std::chrono::hours{1};
  int boots_ = 1;
};

/// Thrown by the operation at which the process dies, and by every one after it.
struct Crash : std::exception {};

/// What is to go wrong, counted in operations from when it is set.
struct Fault {
  std::size_t at = 0;
  int error = 0;  ///< An errno, or 0 for a crash.
  /// A rename that reports the error has happened all the same, as on a network file system.
  bool takes_effect = false;
};

/// A file system that models power loss. Data is durable once its file is synced, and a creation,
/// rename or unlink once its folder is; until then each may be lost on its own. A failed sync of a
/// file leaves its new data readable, but lost for good.
class MemoryFileSystem final : public FileSystem {
 public:
  MemoryFileSystem();
  /// As the next process would find it, with no fault set.
  MemoryFileSystem(const MemoryFileSystem& other);
  MemoryFileSystem& operator=(const MemoryFileSystem&) = delete;

  // For setting a scene: these are durable at once, and are not counted.
  void put(const Path& path, std::string_view content);
  void add_folder(const Path& path);
  void mount(const Path& path);
  void use_clock(const Clock& clock) { clock_ = &clock; }
  void set_open(const Path& path, Answer answer) { open_elsewhere_[path] = answer; }

  [[nodiscard]] std::string content(const Path& path) const;
  /// Every file under `folder`, with its content.
  [[nodiscard]] std::map<std::string, std::string> tree(const Path& folder = "/") const;

  void inject(std::optional<Fault> fault);
  /// Makes the syncs of this path do nothing, as if the code had left them out.
  void skip_syncs_of(Path path) { never_synced_ = std::move(path); }
  [[nodiscard]] std::vector<std::string> operations() const {
    const std::scoped_lock lock{mutex_};
    return operations_;
  }
  /// Equal for two file systems of which neither a process nor a power cut could tell the
  /// difference.
  [[nodiscard]] std::string signature() const;

  /// Calls `visit` with each state that a power cut now could leave.
  void for_each_power_cut(const std::function<void(MemoryFileSystem&)>& visit) const;

  std::optional<FileInfo> info(const Path& path) override;
  std::vector<std::string> list(const Path& folder) override;
  Path resolve(const Path& path) override { return path.lexically_normal(); }
  ByteCount free_space(const Path& /*folder*/) override { return kGiB; }
  std::size_t open_file_allowance() override { return 1000; }
  std::unique_ptr<File> open_to_read(const Path& path) override;
  std::unique_ptr<File> open_to_write(const Path& path) override;
  std::unique_ptr<File> create(const Path& path, Ownership ownership) override;
  void create_folder(const Path& path, Ownership ownership) override;
  void rename(const Path& from, const Path& to, IfExists if_exists) override;
  bool link(const Path& from, const Path& to) override;
  void remove(const Path& path) override;
  void sync_folder(const Path& folder) override;
  std::unique_ptr<FolderLock> try_lock(const Path& folder) override;
  Answer is_open(const Path& path, Access access) override;
  std::vector<Process> processes_in(const Path& /*folder*/) override { return {}; }

 private:
  class OpenFile;
  class Lock;
  using NodeId = std::size_t;

  struct Node {
    bool is_folder = false;
    std::uint64_t device = 1;
    Ownership ownership{1000, 1000, 0750};
    Instant modified;
    std::string data;
    std::string durable_data;
    std::set<std::size_t> lost_bytes;
    std::map<std::string, NodeId> entries;
    std::map<std::string, NodeId> durable_entries;
  };

  /// One change of names that is not durable yet: `added` appears, and `removed` goes, together.
  struct PendingNames {
    NodeId folder = 0;
    std::string added;
    NodeId node = 0;
    std::string removed;
    std::size_t serial = 0;
    /// The old name of a rename between folders goes only if the new one, with this serial, came.
    std::optional<std::size_t> needs;
  };

  enum class DataFate { lost, kept, half_kept, zeroed, hole };

  [[nodiscard]] std::optional<NodeId> find(const Path& path) const;
  NodeId require(const Path& path) const;
  [[nodiscard]] FileInfo info_of(NodeId id) const;
  NodeId add_node(const Path& path, bool is_folder, Ownership ownership);
  void change_names(PendingNames change);
  void make_durable(std::size_t serial);
  void count(const std::string& operation, const Path& path);
  [[nodiscard]] bool fails_next() const { return fault_ && fault_->at == operations_.size(); }

  void cut_power(std::uint64_t kept_names, DataFate part_repair);
  static void apply(const PendingNames& change, std::map<std::string, NodeId>& entries);

  mutable std::recursive_mutex mutex_;
  const Clock* clock_ = &wall_clock();
  std::vector<Node> nodes_;
  std::vector<PendingNames> pending_;
  std::size_t next_serial_ = 0;
  std::set<NodeId> locked_;
  std::map<Path, Answer> open_elsewhere_;
  std::optional<Fault> fault_;
  bool has_crashed_ = false;
  std::vector<std::string> operations_;
  Path never_synced_;
};

}  // namespace aofkit::testing
