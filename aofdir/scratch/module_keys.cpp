#include <algorithm>
#include <array>

#include <aofkit/aofdir/scratch/module_keys.h>
#include <aofkit/aofdir/slices/slice.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

// A file with more is not worth a server's start for each.
constexpr std::size_t kMostNames = 200;

/// These use keys that they do not declare: a time series writes those of its rules, an index reads
/// its documents, a graph has keys of its own, and this merge reads its sources.
bool hides_keys(std::string_view name) {
  return std::ranges::any_of(std::array{"ts.", "ft.", "_ft.", "graph.", "cms.merge"},
                             [name](const char* start) { return name.starts_with(start); });
}

/// From a reply to `COMMAND INFO`: the name, the arity, the flags, the first and last key, the
/// step.
KeyPlaces places_in(const Reply& info) {
  const auto has_flag = [&info](std::string_view flag) {
    return std::ranges::count(info.items[2].items, flag, &Reply::text) > 0;
  };
  const auto number = [&info](std::size_t at) {
    return parse_number<int>(info.item(at)).value_or(0);
  };
  const KeyPlaces places{number(3), number(4), number(5)};
  if (places.first < 1 || places.step < 1 || !has_flag("module") || has_flag("movablekeys") ||
      hides_keys(lower_case(info.item(0)))) {
    throw NeedsWholeReplay{"the scratch server cannot name a command's keys"};
  }
  return places;
}

}  // namespace

std::optional<KeyPlaces> ModuleKeys::of(std::string_view name) {
  const std::string lower_name = lower_case(name);
  if (const auto known = known_.find(lower_name); known != known_.end()) return known->second;
  if (known_.size() == kMostNames) throw NeedsWholeReplay{"too many commands are unknown"};
  const PrivateFolder folder{folder_};
  ScratchServer server{program_, folder.path(), settings_, progress_};
  Reply reply;
  if (!try_quietly([&] {
        reply = server.client().require({"COMMAND", "INFO", name}).items.at(0);
      })) {
    throw NeedsWholeReplay{"the scratch server does not say what a command is"};
  }
  if (reply.items.empty()) return known_[lower_name];
  has_found_any_ = true;
  return known_[lower_name] = places_in(reply);
}

}  // namespace aofkit
