#include "tests/support/memory_file_system.h"

#include <algorithm>

#include <aofkit/core/error.h>
#include <aofkit/core/text.h>

namespace aofkit::testing {

using Guard = std::scoped_lock<std::recursive_mutex>;

class MemoryFileSystem::OpenFile final : public File {
 public:
  OpenFile(MemoryFileSystem& files, NodeId id, Path path)
      : files_(files), id_(id), path_(std::move(path)) {}

  [[nodiscard]] const Path& path() const override { return path_; }

  [[nodiscard]] FileInfo info() const override {
    const Guard guard{files_.mutex_};
    return files_.info_of(id_);
  }

  [[nodiscard]] std::size_t read_at(Offset at, std::span<char> buffer) const override {
    const Guard guard{files_.mutex_};
    files_.count("read", path_);
    return at.value() >= node().data.size()
               ? 0
               : node().data.copy(buffer.data(), buffer.size(), at.value());
  }

  void write_at(Offset at, std::string_view bytes) override {
    const Guard guard{files_.mutex_};
    if (bytes.empty()) return;
    if (files_.fails_next()) store(at, bytes.substr(0, bytes.size() / 2));  // A short write.
    files_.count("write", path_);
    store(at, bytes);
  }

  void truncate(Offset end) override {
    const Guard guard{files_.mutex_};
    files_.count("truncate", path_);
    node().data.resize(end.value());
    node().modified = files_.clock_->now();
    node().lost_bytes.erase(node().lost_bytes.lower_bound(end.value()), node().lost_bytes.end());
  }

  void sync() override {
    const Guard guard{files_.mutex_};
    Node& file = node();
    if (files_.fails_next() && files_.fault_->error != 0) {
      for (std::size_t i = file.durable_data.size(); i < file.data.size(); ++i) {
        file.lost_bytes.insert(i);
      }
    }
    files_.count("sync", path_);
    if (path_ == files_.never_synced_) return;
    file.durable_data = file.data;
    for (const std::size_t lost : file.lost_bytes) file.durable_data[lost] = '\0';
  }

  ByteCount copy_from(const File& /*source*/, Offset /*from*/, Offset /*to*/,
                      ByteCount /*size*/) override {
    return 0;
  }
  void start_writeback(Offset /*from*/, ByteCount /*size*/) override {}

 private:
  [[nodiscard]] Node& node() const { return files_.nodes_[id_]; }

  void store(Offset at, std::string_view bytes) {
    std::string& data = node().data;
    data.resize(std::max(data.size(), at.value() + bytes.size()));
    data.replace(at.value(), bytes.size(), bytes);
    node().modified = files_.clock_->now();
  }

  MemoryFileSystem& files_;
  NodeId id_;
  Path path_;
};

class MemoryFileSystem::Lock final : public FolderLock {
 public:
  Lock(MemoryFileSystem& files, NodeId id) : files_(files), id_(id) {}
  ~Lock() override { files_.locked_.erase(id_); }

 private:
  MemoryFileSystem& files_;
  NodeId id_;
};

MemoryFileSystem::MemoryFileSystem() : nodes_{{.is_folder = true}} {}

MemoryFileSystem::MemoryFileSystem(const MemoryFileSystem& other)
    : FileSystem(other),
      clock_(other.clock_),
      nodes_(other.nodes_),
      pending_(other.pending_),
      next_serial_(other.next_serial_),
      open_elsewhere_(other.open_elsewhere_),
      never_synced_(other.never_synced_) {}

void MemoryFileSystem::inject(std::optional<Fault> fault) {
  const Guard guard{mutex_};
  fault_ = fault;
  has_crashed_ = false;
  operations_.clear();
}

void MemoryFileSystem::count(const std::string& operation, const Path& path) {
  if (has_crashed_) throw Crash{};
  const bool fails = fails_next();
  operations_.push_back(operation + ' ' + path.string());
  if (!fails) return;
  if (fault_->error != 0) throw Error::from_errno(fault_->error, operation, path);
  has_crashed_ = true;
  throw Crash{};
}

std::optional<MemoryFileSystem::NodeId> MemoryFileSystem::find(const Path& path) const {
  NodeId id = 0;
  const bool climbs = contains(path.string(), "..");
  const std::string text = climbs ? path.lexically_normal().string() : path.string();
  for (const std::string_view name : split(text, '/')) {
    if (name.empty() || name == ".") continue;
    const auto entry = nodes_[id].entries.find(std::string{name});
    if (entry == nodes_[id].entries.end()) return std::nullopt;
    id = entry->second;
  }
  return id;
}

MemoryFileSystem::NodeId MemoryFileSystem::require(const Path& path) const {
  const auto id = find(path);
  if (!id) throw Error::from_errno(ENOENT, "find", path);
  return *id;
}

FileInfo MemoryFileSystem::info_of(NodeId id) const {
  const Node& node = nodes_[id];
  std::uint64_t links = 0;
  for (const Node& folder : nodes_) {
    for (const auto& entry : folder.entries) links += entry.second == id ? 1 : 0;
  }
  return {node.is_folder ? FileKind::folder : FileKind::regular,
          false,
          {node.device, id},
          node.data.size(),
          links,
          node.modified,
          node.ownership};
}

MemoryFileSystem::NodeId MemoryFileSystem::add_node(const Path& path, bool is_folder,
                                                    Ownership ownership) {
  const NodeId folder = require(path.parent_path());
  if (find(path)) throw Error::from_errno(EEXIST, "create", path);
  nodes_.push_back({is_folder, nodes_[folder].device, ownership, clock_->now()});
  change_names({folder, path.filename().string(), nodes_.size() - 1});
  return nodes_.size() - 1;
}

void MemoryFileSystem::add_folder(const Path& path) {
  if (find(path)) return;
  add_folder(path.parent_path());
  add_node(path, true, Node{}.ownership);
  make_durable(next_serial_ - 1);
}

void MemoryFileSystem::mount(const Path& path) {
  add_folder(path);
  nodes_[require(path)].device = 2;
}

void MemoryFileSystem::put(const Path& path, std::string_view content) {
  const Guard guard{mutex_};
  add_folder(path.parent_path());
  if (!find(path)) {
    add_node(path, false, {1000, 1000, 0640});
    make_durable(next_serial_ - 1);
  }
  Node& node = nodes_[require(path)];
  node.durable_data = node.data = content;
  node.modified = clock_->now();
}

std::string MemoryFileSystem::content(const Path& path) const {
  const Guard guard{mutex_};
  return nodes_[require(path)].data;
}

std::map<std::string, std::string> MemoryFileSystem::tree(const Path& folder) const {
  std::map<std::string, std::string> files;
  if (!find(folder)) return files;
  for (const auto& [name, id] : nodes_[require(folder)].entries) {
    if (nodes_[id].is_folder) {
      files.merge(tree(folder / name));
    } else {
      files[(folder / name).string()] = nodes_[id].data;
    }
  }
  return files;
}

std::optional<FileInfo> MemoryFileSystem::info(const Path& path) {
  const Guard guard{mutex_};
  count("stat", path);
  const auto id = find(path);
  return id ? std::optional{info_of(*id)} : std::nullopt;
}

std::vector<std::string> MemoryFileSystem::list(const Path& folder) {
  const Guard guard{mutex_};
  count("list", folder);
  std::vector<std::string> names;
  if (const auto id = find(folder)) {
    for (const auto& entry : nodes_[*id].entries) names.push_back(entry.first);
  }
  return names;
}

std::unique_ptr<File> MemoryFileSystem::open_to_read(const Path& path) {
  const Guard guard{mutex_};
  count("open", path);
  const auto id = find(path);
  return id ? std::make_unique<OpenFile>(*this, *id, path) : nullptr;
}

std::unique_ptr<File> MemoryFileSystem::open_to_write(const Path& path) {
  const Guard guard{mutex_};
  count("open", path);
  return std::make_unique<OpenFile>(*this, require(path), path);
}

std::unique_ptr<File> MemoryFileSystem::create(const Path& path, Ownership ownership) {
  const Guard guard{mutex_};
  count("create", path);
  return std::make_unique<OpenFile>(*this, add_node(path, false, ownership), path);
}

void MemoryFileSystem::create_folder(const Path& path, Ownership ownership) {
  const Guard guard{mutex_};
  count("mkdir", path);
  add_node(path, true, ownership);
}

void MemoryFileSystem::rename(const Path& from, const Path& to, IfExists if_exists) {
  const Guard guard{mutex_};
  const bool fails_afterwards = fails_next() && fault_->takes_effect;
  if (!fails_afterwards) count("rename", from);
  const NodeId node = require(from);
  const NodeId old_folder = require(from.parent_path());
  const NodeId new_folder = require(to.parent_path());
  if (nodes_[old_folder].device != nodes_[new_folder].device) {
    throw Error::from_errno(EXDEV, "rename", from);
  }
  if (if_exists == IfExists::fail && find(to)) throw Error::from_errno(EEXIST, "rename", from);
  change_names({new_folder, to.filename().string(), node,
                old_folder == new_folder ? from.filename().string() : ""});
  if (old_folder != new_folder) {
    change_names({.folder = old_folder,
                  .node = node,
                  .removed = from.filename().string(),
                  .needs = next_serial_ - 1});
  }
  if (fails_afterwards) count("rename", from);
}

bool MemoryFileSystem::link(const Path& from, const Path& to) {
  const Guard guard{mutex_};
  count("link", to);
  const NodeId folder = require(to.parent_path());
  if (nodes_[folder].device != nodes_[require(from)].device) return false;
  change_names({folder, to.filename().string(), require(from)});
  return true;
}

void MemoryFileSystem::remove(const Path& path) {
  const Guard guard{mutex_};
  count("remove", path);
  const auto id = find(path);
  if (id && !nodes_[*id].entries.empty()) throw Error::from_errno(ENOTEMPTY, "remove", path);
  if (id) {
    change_names(
        {.folder = require(path.parent_path()), .node = *id, .removed = path.filename().string()});
  }
}

void MemoryFileSystem::sync_folder(const Path& folder) {
  const Guard guard{mutex_};
  count("sync", folder);
  if (folder == never_synced_) return;
  const NodeId id = require(folder);
  for (const PendingNames& change : std::vector{pending_}) {
    if (change.folder == id) make_durable(change.serial);
  }
}

std::unique_ptr<FolderLock> MemoryFileSystem::try_lock(const Path& folder) {
  const Guard guard{mutex_};
  count("lock", folder);
  const NodeId id = require(folder);
  return locked_.insert(id).second ? std::make_unique<Lock>(*this, id) : nullptr;
}

Answer MemoryFileSystem::is_open(const Path& path, Access /*access*/) {
  const auto found = open_elsewhere_.find(path);
  return found == open_elsewhere_.end() ? Answer::no : found->second;
}

}  // namespace aofkit::testing
