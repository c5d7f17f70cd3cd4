// What of a MemoryFileSystem outlives a power cut.

#include <algorithm>
#include <random>

#include <aofkit/core/format.h>

#include "tests/support/memory_file_system.h"

namespace aofkit::testing {

void MemoryFileSystem::apply(const PendingNames& change, std::map<std::string, NodeId>& entries) {
  if (const auto old = entries.find(change.removed);
      old != entries.end() && old->second == change.node) {
    entries.erase(old);
  }
  if (!change.added.empty()) entries[change.added] = change.node;
}

void MemoryFileSystem::change_names(PendingNames change) {
  change.serial = next_serial_++;
  apply(change, nodes_[change.folder].entries);
  pending_.push_back(std::move(change));
}

void MemoryFileSystem::make_durable(std::size_t serial) {
  const auto found = std::ranges::find(pending_, serial, &PendingNames::serial);
  if (found == pending_.end()) return;
  const PendingNames change = *found;
  pending_.erase(found);
  if (change.needs) make_durable(*change.needs);
  apply(change, nodes_[change.folder].durable_entries);
}

void MemoryFileSystem::cut_power(std::uint64_t kept_names, DataFate part_repair) {
  for (const PendingNames& change : std::vector{pending_}) {
    if ((kept_names & 1U) != 0) make_durable(change.serial);
    kept_names >>= 1U;
  }
  pending_.clear();
  for (Node& node : nodes_) {
    for (const std::size_t lost : std::exchange(node.lost_bytes, {})) node.data[lost] = '\0';
    const std::size_t old_size = std::min(node.durable_data.size(), node.data.size());
    const std::size_t grown = node.data.size() - old_size;
    if (part_repair == DataFate::lost) node.data = node.durable_data;
    if (part_repair == DataFate::half_kept) node.data.resize(old_size + grown / 2);
    if (part_repair == DataFate::zeroed) node.data.replace(old_size, grown, grown, '\0');
    if (part_repair == DataFate::hole) {
      node.data.replace(old_size + grown / 3, grown / 3, grown / 3, '\0');
    }
    node.durable_data = node.data;
    node.entries = node.durable_entries;
  }
}

std::string MemoryFileSystem::signature() const {
  std::string text;
  for (const auto& [path, data] : tree()) {
    const Node& node = nodes_[require(path)];
    text +=
        fmt::format("{}\n{}\n{}{}", path, data, node.durable_data == data ? "=" : node.durable_data,
                    node.lost_bytes.size());
  }
  for (const Node& node : nodes_) {
    for (const auto& entry : node.entries) text += entry.first + '/';
  }
  for (const PendingNames& change : pending_) text += change.added + '<' + change.removed;
  return text;
}

void MemoryFileSystem::for_each_power_cut(
    const std::function<void(MemoryFileSystem&)>& visit) const {
  constexpr std::size_t kMostEnumerated = 5;
  std::vector<std::uint64_t> choices{~std::uint64_t{0}};
  std::mt19937_64 random{pending_.size()};
  for (std::uint64_t choice = 0; choice + 1 < 1U << std::min(pending_.size(), kMostEnumerated);
       ++choice) {
    choices.push_back(pending_.size() <= kMostEnumerated || choice == 0 ? choice : random());
  }
  const bool has_unsynced_data =
      std::ranges::any_of(nodes_, [](const Node& node) { return node.data != node.durable_data; });
  for (const std::uint64_t kept_names : choices) {
    for (const DataFate part_repair :
         {DataFate::lost, DataFate::kept, DataFate::half_kept, DataFate::zeroed, DataFate::hole}) {
      MemoryFileSystem survivor{*this};
      survivor.cut_power(kept_names, part_repair);
      visit(survivor);
      if (!has_unsynced_data) break;
    }
  }
}

}  // namespace aofkit::testing
