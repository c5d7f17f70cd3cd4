#include <bit>

#include <aofkit/aofdir/codec/rdb_collections.h>
#include <aofkit/aofdir/codec/rdb_stream.h>
#include <aofkit/aofdir/convert/reencode.h>

namespace aofkit {
namespace {

constexpr std::uint8_t kRedisExpiringHash = 24;
constexpr std::uint8_t kValkeyExpiringHash = 22;

std::optional<std::string_view> reencode_stream(const StoredValue& value, std::string_view name,
                                                RdbVersion version, RdbOutput& out,
                                                Losses& losses) {
  const StoredStream stream = read_stream(value.type, RdbBytes{value.bytes});
  if (stream.has_released_entries) return "a stream with entries that XNACK released";
  const std::uint8_t type = stream_type_for(version);
  if (type == 15) losses.leave_out(std::string{kStreamCounters});
  if (type < 26 && stream.has_idempotency) {
    losses.leave_out(
        "streams' IDMP ids and limits, so that a producer's retry can add an entry twice");
  }
  out.byte(type);
  out.raw(name);
  write_stream(stream, type, out);
  return std::nullopt;
}

/// The types that list each element on its own. A server packs a small one again as it loads it.
std::uint8_t plain_type_of(ValueKind kind) {
  if (kind == ValueKind::list) return 1;
  if (kind == ValueKind::set) return 2;
  return kind == ValueKind::hash ? 4 : 5;
}

void for_each_left(const StoredValue& value, const Deadlines& deadlines,
                   const std::function<void(const Element&)>& visit) {
  for_each_element(value, [&](Element element) {
    if (deadlines.has_run_out(element.expiry)) return;
    element.expiry = deadlines.moved(element.expiry);
    visit(element);
  });
}

}  // namespace

std::optional<std::string_view> write_collection(ValueKind kind,
                                                 const std::function<void(const OnElement&)>& walk,
                                                 std::string_view stored_name, RdbVersion version,
                                                 RdbOutput& out) {
  std::uint64_t count = 0;
  std::optional<std::int64_t> earliest;
  walk([&](const Element& element) {
    ++count;
    if (element.expiry) earliest = std::min(*element.expiry, earliest.value_or(*element.expiry));
  });
  std::uint8_t type = plain_type_of(kind);
  if (earliest) {
    type = version.dialect == RdbDialect::redis ? kRedisExpiringHash : kValkeyExpiringHash;
  }
  if (!value_type(type, version).is_in(version)) return "a hash whose fields expire";

  const auto first_expiry = static_cast<std::uint64_t>(earliest.value_or(0));
  out.byte(type);
  out.raw(stored_name);
  if (type == kRedisExpiringHash) out.eight_bytes(first_expiry);
  out.length(count);
  walk([&](const Element& element) {
    const auto expiry = static_cast<std::uint64_t>(element.expiry.value_or(-1));
    if (type == kRedisExpiringHash) out.length(element.expiry ? expiry - first_expiry + 1 : 0);
    out.string(element.name);
    if (kind == ValueKind::hash) out.string(element.value);
    if (kind == ValueKind::sorted_set) out.eight_bytes(std::bit_cast<std::uint64_t>(element.score));
    if (type == kValkeyExpiringHash) out.eight_bytes(expiry);
  });
  return std::nullopt;
}

bool needs_reencoding(const StoredValue& value, const Fitting& fitting) {
  return (fitting.version != value.version && !value.facts().is_in(fitting.version)) ||
         (value.can_expire_fields() && fitting.deadlines != Deadlines{});
}

bool has_run_out(const StoredValue& value, const Deadlines& deadlines) {
  if (!value.can_expire_fields()) return false;
  bool has_any = false;
  for_each_left(value, deadlines, [&has_any](const Element& /*element*/) { has_any = true; });
  return !has_any;
}

std::optional<std::string_view> reencode(const StoredValue& value, std::string_view stored_name,
                                         const Fitting& fitting, RdbOutput& out, Losses& losses) {
  const ValueType type = value.facts();
  if (type.kind == ValueKind::other) return type.name;
  if (type.kind == ValueKind::stream) {
    return reencode_stream(value, stored_name, fitting.version, out, losses);
  }
  const auto walk = [&](const OnElement& visit) { for_each_left(value, fitting.deadlines, visit); };
  return write_collection(type.kind, walk, stored_name, fitting.version, out);
}

}  // namespace aofkit
