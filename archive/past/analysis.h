#pragma once

#include <array>
#include <map>

#include <aofkit/archive/past/point_data.h>

// What the data is made of, in a fixed amount of memory.
namespace aofkit {

/// Of some keys. Where it is a change, the figures may be below zero.
struct Amount {
  std::int64_t keys = 0;
  std::int64_t bytes = 0;   ///< In a snapshot.
  std::int64_t memory = 0;  ///< An estimate.

  void add(const Amount& more, std::int64_t times = 1) {
    keys += times * more.keys;
    bytes += times * more.bytes;
    memory += times * more.memory;
  }
};

/// A key or a prefix.
struct NamedAmount {
  std::string name;
  Amount amount;
  Db db;
  std::string_view type;
};

/// How soon a key expires, for each row of `Analysis::expiries` but the last two: later, and never.
inline constexpr std::array<std::chrono::seconds, 4> kExpiryLimits{
    std::chrono::minutes{1}, std::chrono::hours{1}, std::chrono::days{1}, std::chrono::weeks{1}};

struct Growth {
  std::string since;  ///< As a `PointData` describes it.
  Amount total;
  std::uint64_t added = 0;
  std::uint64_t removed = 0;
  std::uint64_t changed = 0;
  // These two have what grew or shrank most.
  std::vector<NamedAmount> prefixes;
  std::vector<NamedAmount> keys;
  std::uint64_t writes = 0;
  std::vector<NamedAmount> most_written;  ///< Each amount's `keys` is its number of writes.
};

struct Analysis {
  std::string description;
  std::optional<UnixTime> time;
  std::vector<ChosenCommand> chosen;
  std::string server;  ///< Whose memory is estimated. Empty if the snapshot does not say.
  Amount total;        ///< Its memory is that of a whole server.
  std::map<std::string_view, Amount> types;
  std::map<Db, Amount> databases;
  std::vector<NamedAmount> prefixes;  ///< Those that take most memory, as for the next.
  std::vector<NamedAmount> biggest;
  std::uint64_t prefix_count = 0;
  std::array<Amount, kExpiryLimits.size() + 2> expiries;
  std::uint64_t expired_keys = 0;  ///< They are in no other figure.
  std::optional<Growth> growth;
  std::vector<std::string> warnings;
};

struct AnalysisOptions {
  KeyChoice keys;
  std::optional<UnixTime> from;
  std::size_t top = 0;    ///< How many rows a list keeps.
  std::size_t depth = 1;  ///< A prefix ends at this many colons, or at the last if there are fewer.
  CopyOptions copy;
};

Analysis analyze(const HistoryReader& source, const RestoreTarget& target,
                 const AnalysisOptions& options);

}  // namespace aofkit
