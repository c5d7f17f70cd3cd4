#include <bit>

#include <aofkit/aofdir/codec/rdb_collections.h>
#include <aofkit/aofdir/codec/rdb_stream.h>
#include <aofkit/aofdir/convert/reencode.h>

namespace aofkit {
namespace {

struct StoredKey {
  std::uint8_t type = 0;
  std::string_view name;  ///< As stored.
  RdbBytes value;
};

constexpr std::uint8_t kRedisExpiringHash = 24;
constexpr std::uint8_t kValkeyExpiringHash = 22;

std::optional<std::string_view> reencode_stream(const StoredKey& key, RdbVersion version,
                                                RdbOutput& out, Losses& losses) {
  const StoredStream stream = read_stream(key.type, key.value);
  if (stream.has_released_entries) return "a stream with entries that XNACK released";
  const std::uint8_t type = stream_type_for(version);
  if (type == 15) losses.leave_out(std::string{kStreamCounters});
  if (type < 26 && stream.has_idempotency)
    losses.leave_out(
        "streams' IDMP ids and limits, so that a producer's retry can add an entry twice");
  out.byte(type);
  out.raw(key.name);
  write_stream(stream, type, out);
  return std::nullopt;
}

/// The types that list each element on its own. A server packs a small one again as it loads it.
std::uint8_t plain_type_of(ValueKind kind) {
  if (kind == ValueKind::list) return 1;
  if (kind == ValueKind::set) return 2;
  return kind == ValueKind::hash ? 4 : 5;
}

std::optional<std::string_view> reencode_collection(RdbItems& items, const StoredKey& key,
                                                    ValueKind kind, RdbVersion version,
                                                    RdbOutput& out) {
  std::uint64_t count = 0;
  std::optional<std::int64_t> earliest;
  for_each_element(items, key.type, key.value, [&](const Element& element) {
    ++count;
    if (element.expiry) earliest = std::min(*element.expiry, earliest.value_or(*element.expiry));
  });
  std::uint8_t type = plain_type_of(kind);
  if (earliest)
    type = version.dialect == RdbDialect::redis ? kRedisExpiringHash : kValkeyExpiringHash;
  if (!value_type(type, version).is_in(version)) return "a hash whose fields expire";

  const auto first_expiry = static_cast<std::uint64_t>(earliest.value_or(0));
  out.byte(type);
  out.raw(key.name);
  if (type == kRedisExpiringHash) out.eight_bytes(first_expiry);
  out.length(count);
  for_each_element(items, key.type, key.value, [&](const Element& element) {
    const auto expiry = static_cast<std::uint64_t>(element.expiry.value_or(-1));
    if (type == kRedisExpiringHash) out.length(element.expiry ? expiry - first_expiry + 1 : 0);
    out.string(element.name);
    if (kind == ValueKind::hash) out.string(element.value);
    if (kind == ValueKind::sorted_set) out.eight_bytes(std::bit_cast<std::uint64_t>(element.score));
    if (type == kValkeyExpiringHash) out.eight_bytes(expiry);
  });
  return std::nullopt;
}

}  // namespace

std::optional<std::string_view> reencode(RdbItems& items, const RdbItem& key, RdbVersion version,
                                         RdbOutput& out, Losses& losses) {
  const ValueType type = value_type(key.id, *items.summary().version);
  if (type.kind == ValueKind::other) return type.name;
  RdbBytes value = items.body_of(key);
  const std::string_view start = value.rest();
  value.skip_string();
  const StoredKey stored{key.id, value.since(start), value};
  if (type.kind == ValueKind::stream) return reencode_stream(stored, version, out, losses);
  return reencode_collection(items, stored, type.kind, version, out);
}

}  // namespace aofkit
