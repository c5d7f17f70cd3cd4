#include <map>

#include <aofkit/aofdir/codec/hyperloglog.h>
#include <aofkit/aofdir/codec/rdb_input.h>
#include <aofkit/aofdir/convert/value_digest.h>
#include <aofkit/archive/drill/key_digest.h>

namespace aofkit {
namespace {

/// A HyperLogLog's encoding rests on a setting, and reading one changes its header.
std::uint64_t digest_of_string(const StoredValue& value) {
  std::string room;
  const std::string_view text = RdbBytes{value.bytes}.string(room);
  const auto registers = hyperloglog_registers(text);
  return registers ? ValueDigest{}.add("HYLL").add(*registers).value()
                   : ValueDigest{}.add(text).value();
}

/// Servers do not log a consumer that has read nothing, and a base of commands cannot say that a
/// deleted entry is pending. So only who holds each remaining entry counts.
std::uint64_t digest_of_stream(const StoredStream& stream) {
  std::map<StreamId, std::uint64_t> holders;
  std::uint64_t of_groups = 0;
  for (const StoredStream::Group& group : stream.groups) {
    of_groups += ValueDigest{}.add(group.name).add(group.last_delivered).value();
    for (const StoredStream::Consumer& consumer : group.consumers) {
      for (RdbBytes ids{consumer.pending_ids}; !ids.rest().empty();) {
        const StreamId id = StreamId::read(ids);
        holders[id] += ValueDigest{}.add(group.name).add(consumer.name).add(id).value();
      }
    }
  }
  ValueDigest digest = digest_of_entries(stream, [&](StreamId id) {
    if (const auto held = holders.find(id); held != holders.end()) of_groups += held->second;
  });
  return digest.add(of_groups).value();
}

std::optional<std::uint64_t> digest_of_value(const StoredValue& value, const Deadlines& gone) {
  const ValueKind kind = value.facts().kind;
  try {
    if (kind == ValueKind::string) return digest_of_string(value);
    if (kind == ValueKind::stream) {
      return digest_of_stream(read_stream(value.type, RdbBytes{value.bytes}));
    }
    return digest_of_elements(value, true, gone);
  } catch (const RdbFault&) {
    // It then differs from any value that can be read, and so is named.
    return ValueDigest{}.add("broken").add(value.bytes).value();
  }
}

}  // namespace

std::optional<KeyDigest> digest_of_key(const StoredKey& key, const Horizons& horizons) {
  if (horizons.of_keys.has_run_out(key.item.expiry)) return std::nullopt;
  const ValueKind kind = value_type(key.item.id, *key.items->summary().version).kind;
  const bool is_opaque = kind == ValueKind::module || kind == ValueKind::other;
  const auto content = is_opaque ? std::optional<std::uint64_t>{0}
                                 : digest_of_value(key.value(), horizons.of_fields);
  if (!content) return std::nullopt;
  return KeyDigest{ValueDigest{}.add(static_cast<std::uint64_t>(kind)).add(*content).value(),
                   is_opaque};
}

}  // namespace aofkit
