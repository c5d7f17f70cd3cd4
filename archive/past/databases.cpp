#include <algorithm>

#include <aofkit/aofdir/codec/name_hashes.h>
#include <aofkit/archive/past/databases.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {

KeysByDatabase count_keys(const Part& snapshot, const KeyChoice& keys, const Progress& progress) {
  KeysByDatabase counts;
  const auto count = [&](const StoredKey& key) {
    if (keys.matches(key.db, key.name)) ++counts[key.db];
  };
  for_each_key(snapshot, count, progress);
  return counts;
}

std::string describe_databases(const KeysByDatabase& counts) {
  constexpr std::size_t kMostShown = 16;
  std::vector<std::string> texts;
  for (const auto& [db, count] : counts) {
    if (texts.size() == kMostShown) return fmt::format("{}, and more", fmt::join(texts, ", "));
    texts.push_back(fmt::format("{} in database {}", counted(count, "key"), db));
  }
  return fmt::format("{}", fmt::join(texts, ", "));
}

void throw_lacks_databases(const std::string& cause, const KeysByDatabase& counts, ErrorKind kind) {
  throw Error(
      kind, fmt::format("{}, and the source has {}", cause, describe_databases(counts)),
      {.advice = "put them all into one with --into-db 0, or choose one with --db N --into-db 0"});
}

std::optional<SharedName> find_shared_name(const std::function<void(const OnName&)>& walk) {
  // One example will do, and so many hashes are not all alike by chance.
  constexpr std::size_t kMostToConfirm = 1000;
  const auto hash_of = [](Db place, std::string_view name) {
    return hash_in_scope(hash_of_name(name), place.value());
  };
  NameHashes hashes;
  walk([&](std::uint64_t /*origin*/, Db place, std::string_view name) {
    hashes.add(hash_of(place, name));
  });
  std::vector<std::uint64_t> suspects = hashes.repeats();
  if (suspects.empty()) return std::nullopt;
  suspects.resize(std::min(suspects.size(), kMostToConfirm));
  std::ranges::sort(suspects);
  std::map<std::pair<Db, std::string>, std::uint64_t> origins;
  std::optional<SharedName> found;
  walk([&](std::uint64_t origin, Db place, std::string_view name) {
    if (found || !std::ranges::binary_search(suspects, hash_of(place, name))) return;
    const auto [known, is_new] = origins.try_emplace({place, std::string{name}}, origin);
    if (!is_new && known->second != origin) found = {std::string{name}, known->second, origin};
  });
  return found;
}

void require_one_database(const Part& snapshot, const KeyChoice& keys, const Progress& progress) {
  if (keys.db) return;
  const auto shared = find_shared_name([&](const OnName& visit) {
    const auto take = [&](const StoredKey& key) {
      if (keys.names.matches(key.name)) visit(key.db.value(), Db{0}, key.name);
    };
    for_each_key(snapshot, take, progress);
  });
  if (!shared) return;
  throw Error(ErrorKind::refused,
              fmt::format("databases {} and {} both have the key {}, so they cannot go into one",
                          shared->first, shared->second, config_word(shared->name.substr(0, 200))),
              {.advice = "choose one with --db N, or leave such keys out with --exclude"});
}

}  // namespace aofkit
