#include <array>
#include <bit>

#include <aofkit/aofdir/codec/rdb_collections.h>
#include <aofkit/aofdir/codec/rdb_stream.h>
#include <aofkit/aofdir/convert/same_value.h>

namespace aofkit {
namespace {

/// Of things in order.
class Digest {
 public:
  Digest& add(std::string_view bytes) { return add(std::hash<std::string_view>{}(bytes)); }
  Digest& add(StreamId id) { return add(id.time).add(id.number); }
  Digest& add(std::uint64_t number) {
    const auto both = std::bit_cast<std::array<char, 16>>(std::array{value_, number});
    value_ = std::hash<std::string_view>{}({both.data(), both.size()});
    return *this;
  }
  [[nodiscard]] std::uint64_t value() const { return value_; }

 private:
  std::uint64_t value_ = 0;
};

std::uint64_t digest_of(const StoredValue& collection, bool by_deadline) {
  const bool is_ordered = collection.facts().kind == ValueKind::list;
  std::uint64_t sum = 0;
  std::uint64_t place = 0;
  for_each_element(collection, [&](const Element& element) {
    Digest one;
    // Some encodings turn -0 into 0, as adding 0 does.
    one.add(is_ordered ? ++place : 0)
        .add(element.name)
        .add(element.value)
        .add(std::bit_cast<std::uint64_t>(element.score + 0.0));
    if (element.expiry) one.add(by_deadline ? static_cast<std::uint64_t>(*element.expiry) : 0);
    sum += one.value();
  });
  return sum;
}

std::uint64_t digest_of(const StoredStream& stream) {
  Digest digest;
  for_each_entry(stream, [&digest](StreamId id, const std::vector<std::string>& pairs) {
    digest.add(id);
    for (const std::string& word : pairs) digest.add(word);
  });
  digest.add(stream.last);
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
    return digest_of(left, by_deadline) == digest_of(right, by_deadline);
  }
  std::string left_room;
  std::string right_room;
  return RdbBytes{left.bytes}.string(left_room) == RdbBytes{right.bytes}.string(right_room);
}

}  // namespace aofkit
