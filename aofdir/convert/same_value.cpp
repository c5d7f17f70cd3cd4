
#include <aofkit/aofdir/codec/rdb_stream.h>
#include <aofkit/aofdir/convert/same_value.h>
#include <aofkit/aofdir/convert/value_digest.h>

namespace aofkit {
namespace {

std::uint64_t digest_of(const StoredStream& stream) {
  ValueDigest digest = digest_of_entries(stream);
  for (const StoredStream::Group& group : stream.groups) {
    digest.add(group.name).add(group.last_delivered);
    for (const StoredStream::Consumer& consumer : group.consumers) {
      digest.add(consumer.name).add(consumer.pending_ids);
    }
  }
  return digest.value();
}

}  // namespace

bool is_same_value(const StoredValue& left, const StoredValue& right, bool by_deadline) {
  if (left.type == right.type && left.bytes == right.bytes) return true;
  const ValueKind kind = left.facts().kind;
  if (kind != right.facts().kind || kind == ValueKind::module || kind == ValueKind::other) {
    return false;
  }
  if (kind == ValueKind::stream) {
    return digest_of(read_stream(left.type, RdbBytes{left.bytes})) ==
           digest_of(read_stream(right.type, RdbBytes{right.bytes}));
  }
  if (kind != ValueKind::string) {
    return digest_of_elements(left, by_deadline) == digest_of_elements(right, by_deadline);
  }
  std::string left_room;
  std::string right_room;
  return RdbBytes{left.bytes}.string(left_room) == RdbBytes{right.bytes}.string(right_room);
}

}  // namespace aofkit
