#include <algorithm>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/cluster/topology/members.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::string_view kShardPrefix = "shard-";

std::optional<Share> share_of(std::string_view text, std::string_view separator) {
  const std::size_t at = text.find(separator);
  if (at == std::string_view::npos) return std::nullopt;
  const auto number = parse_number<std::uint32_t>(text.substr(0, at));
  const auto count = parse_number<std::uint32_t>(text.substr(at + separator.size()));
  if (number < 1U || number > count || count > kSlotCount) return std::nullopt;
  return Share{*number, *count};
}

}  // namespace

std::optional<Share> Share::parse(std::string_view text) { return share_of(text, "/"); }

std::optional<Share> Share::of_log(std::string_view name) {
  if (!name.starts_with(kLogPrefix)) return std::nullopt;
  const std::string_view rest = name.substr(kLogPrefix.size());
  const auto share = rest.empty() ? Share{} : share_of(rest.substr(1), "of");
  return share && share->log_name() == name ? share : std::nullopt;
}

bool Share::takes(const SlotRanges& slots) const {
  std::size_t before = count_slots(slots) / 2;
  for (const SlotRange& range : slots) {
    const std::size_t size = count_slots({range});
    if (before < size) return (range.first + before) * count / kSlotCount + 1 == number;
    before -= size;
  }
  return false;
}

std::string Share::log_name() const {
  return count == 1 ? std::string{kLogPrefix} : fmt::format("{}-{}of{}", kLogPrefix, number, count);
}

std::string Share::shard_name(std::string_view node_id, std::size_t letters) const {
  return fmt::format("{}{}{}", kShardPrefix, node_id.substr(0, letters),
                     count == 1 ? "" : fmt::format("-{}of{}", number, count));
}

bool Share::has_named(std::string_view shard) const {
  return is_shard_name(shard) && shard.ends_with(shard_name("", 0).substr(kShardPrefix.size()));
}

bool is_shard_name(std::string_view name) {
  return name.starts_with(kShardPrefix) && name.size() <= 64 &&
         std::ranges::all_of(
             name, [](unsigned char letter) { return std::isalnum(letter) != 0 || letter == '-'; });
}

std::vector<std::string> cluster_logs_in(FileSystem& files, const Path& folder) {
  std::vector<std::string> names;
  try {
    if (is_folder(files, folder)) names = files.list(folder);
  } catch (const Error& error) {
    // A server's files may be readable in a folder that is not.
    if (error.context().system != std::errc::permission_denied) throw;
  }
  std::erase_if(names, [](const std::string& name) { return !Share::of_log(name); });
  return names;
}

}  // namespace aofkit
