#include <bit>
#include <cmath>

#include <aofkit/aofdir/codec/rdb_collections.h>
#include <aofkit/aofdir/codec/rdb_stream.h>
#include <aofkit/aofdir/convert/value_digest.h>
#include <aofkit/aofdir/server/releases.h>
#include <aofkit/archive/past/memory_estimate.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr ByteCount kObjectSize = 16;
constexpr ByteCount kCacheLineSize = 64;
constexpr ByteCount kShareOfTable = 12;
// A server's defaults for what it packs into one string.
constexpr ByteCount kLongestPackedWord = 64;
constexpr std::uint64_t kMostPackedMembers = 128;
constexpr std::uint64_t kMostPackedFields = 512;

ByteCount rounded_up(ByteCount size, ByteCount step) { return (size + step - 1) / step * step; }

/// With the header of its string and the zero at its end.
ByteCount size_as_text(ByteCount size) {
  if (size < 256) return size + (size < 32 ? 2 : 4);
  return size + (size < 65'536 ? 6 : 10);
}

bool is_integer(std::string_view text) {
  const auto number = text.size() <= 20 ? parse_number<std::int64_t>(text) : std::nullopt;
  return number && std::to_string(*number) == text;
}

ByteCount size_in_listpack(std::string_view word) {
  if (is_integer(word)) return 2 + word.size() / 2;
  return word.size() + (word.size() < 64 ? 2 : 4);
}

}  // namespace

MemoryModel::MemoryModel(std::string_view writer) {
  const bool is_valkey = writer.starts_with("valkey-");
  const auto numbers = split(writer.substr(writer.find('-') + 1), '.');
  if (numbers.size() < 2) return;
  const ReleaseNumber release{parse_number<int>(numbers[0]).value_or(0),
                              parse_number<int>(numbers[1]).value_or(0)};
  if (release >= ReleaseNumber{7, 2}) layout_ = Layout::redis_7_2;
  if (is_valkey && release >= ReleaseNumber{8, 1}) layout_ = Layout::valkey_8_1;
  if (!is_valkey && release >= ReleaseNumber{8, 2}) layout_ = Layout::redis_8_2;
}

ByteCount MemoryModel::allocated(ByteCount size) const {
  if (size > kCacheLineSize) {
    return rounded_up(size, std::max<ByteCount>(std::bit_floor(size - 1) / 4, 16));
  }
  // A server's own jemalloc has steps of 8 here. Debian's, which is common for 7.0, has steps
  // of 16.
  return layout_ == Layout::redis_7_0 && size > 8 ? (rounded_up(size, 8) + rounded_up(size, 16)) / 2
                                                  : rounded_up(size, 8);
}

ByteCount MemoryModel::of_text(ByteCount size, ByteCount more) const {
  return allocated(size_as_text(size) + more);
}

ByteCount MemoryModel::of_table(std::uint64_t entries) const {
  constexpr ByteCount kHeadSize = 64;
  if (layout_ != Layout::valkey_8_1) {
    return kHeadSize + 8 * std::bit_ceil(std::max<ByteCount>(entries, 4));
  }
  // Seven entries share a bucket, and a bucket that overflows gets another.
  const ByteCount buckets = std::bit_ceil(entries / 7 + 1);
  return kHeadSize +
         kCacheLineSize * (buckets + (entries > 4 * buckets ? (entries - 4 * buckets) / 6 : 0));
}

ByteCount MemoryModel::of_entry(bool has_value) const {
  if (layout_ == Layout::valkey_8_1) return 0;
  // With no value, only an entry that shares its bucket takes room of its own.
  const bool is_bare = layout_ == Layout::redis_8_2 || (layout_ == Layout::redis_7_2 && !has_value);
  return is_bare ? 5 : allocated(24);
}

/// For a value that is stored element by element. A server packs a small one as it loads it.
ByteCount MemoryModel::of_elements(const ValueSource& value) const {
  constexpr ByteCount kSkipListNode = 46;
  constexpr ByteCount kSkipListHead = 700;
  const ValueKind kind = value.facts().kind;
  const bool joins = layout_ >= Layout::redis_8_2;
  std::uint64_t count = 0;
  ByteCount packed = 7;
  ByteCount apart = 0;
  bool are_short = true;
  bool are_integers = true;
  for_each_element(value, [&](const Element& element) {
    const ByteCount name = element.name.size();
    ++count;
    are_short = are_short && std::max(name, element.value.size()) <= kLongestPackedWord;
    are_integers = are_integers && is_integer(element.name);
    packed += size_in_listpack(element.name);
    if (kind == ValueKind::hash) {
      const ByteCount both = size_as_text(name) + size_as_text(element.value.size());
      packed += size_in_listpack(element.value);
      apart += joins && both <= 128 ? allocated(both + 2)
                                    : of_text(name, joins ? 8 : 0) + of_text(element.value.size());
      apart += element.expiry ? 24U : 0U;
    } else if (kind == ValueKind::sorted_set) {
      packed += element.score == std::floor(element.score) ? 4U : 12U;
      apart += joins ? of_text(name, kSkipListNode - 8) : of_text(name) + kSkipListNode + 4;
    } else {
      apart += of_text(name);
    }
    apart += of_entry(kind != ValueKind::set);
  });
  if (kind == ValueKind::list) return allocated(packed) + 2 * kCacheLineSize;
  if (kind == ValueKind::set && are_integers && count <= kMostPackedFields) {
    return allocated(8 + 4 * count);
  }
  const bool can_pack = are_short && (kind != ValueKind::set || layout_ != Layout::redis_7_0);
  if (can_pack && count <= (kind == ValueKind::hash ? kMostPackedFields : kMostPackedMembers)) {
    return allocated(packed);
  }
  return apart + of_table(count) + (kind == ValueKind::sorted_set ? kSkipListHead : 0);
}

/// Of a list that is stored in packed nodes.
ByteCount MemoryModel::of_nodes(const ValueSource& value) const {
  constexpr std::uint8_t kListOfListpacks = 18;
  ValueInput input{value};
  const std::uint64_t nodes = input.length();
  // From 7.2 on, a list of one node is just its listpack.
  ByteCount size = nodes == 1 && layout_ != Layout::redis_7_0 ? 0 : (nodes + 1) * allocated(40);
  for (std::uint64_t left = nodes; left > 0; --left) {
    if (value.type == kListOfListpacks) input.length();
    size += allocated(input.skip_string());
  }
  return size;
}

ByteCount MemoryModel::of_stream(const ValueSource& value) const {
  constexpr ByteCount kHeadSize = 130;
  constexpr ByteCount kTreeNode = 60;
  constexpr ByteCount kGroupSize = 220;
  constexpr ByteCount kConsumerSize = 150;
  // It is in the trees of its group and its consumer, and from Redis 8.2 on in a third.
  const ByteCount pending_size = layout_ == Layout::redis_8_2 ? 280 : 140;
  ValueInput input{value};
  ByteCount size = kHeadSize;
  for (std::uint64_t left = input.length(); left > 0; --left) {
    input.skip_string();
    size += kTreeNode + allocated(input.skip_string());
  }
  std::string room;
  for (const StoredStream::Group& group : read_stream(value, {}, room).groups) {
    size += kGroupSize + kConsumerSize * group.consumers.size() +
            pending_size * RdbBytes{group.pending}.length();
  }
  return size;
}

/// Of all but a string.
ByteCount MemoryModel::of_content(const StoredKey& key) const {
  const ValueSource value = key.source();
  // Only the module knows. Most take about what they store.
  if (is_opaque(value)) return key.item.span.size();
  if (value.facts().kind == ValueKind::stream) return of_stream(value);
  switch (value.type) {
    case 14:
    case 18: return of_nodes(value);
    case 9:
    case 10:
    case 11:
    case 12:
    case 13:
    case 16:
    case 17:
    case 20: return allocated(ValueInput{value}.skip_string());
    default: return of_elements(value);
  }
}

ByteCount MemoryModel::of(const StoredKey& key) {
  KeyShape shape{.name_size = key.name.size(), .expires = key.item.expiry.has_value()};
  if (key.item.id != 0) return of_key(shape) + of_content(key);
  if (key.item.span.size() > kKiB) {
    shape.length = ValueInput{key.source()}.skip_string();
  } else {
    std::string room;
    RdbBytes body = key.items->body_of(key.item);
    body.string(room);
    if (body.rest().starts_with('\xC3')) {
      body.byte();
      body.length();
      shape.length = body.length();
    } else {
      const std::string_view text = body.string(room);
      shape.length = text.size();
      shape.is_number = is_integer(text);
    }
  }
  shape.is_text = !shape.is_number;
  if (std::exchange(last_shape_, shape) != shape) last_memory_ = of_key(shape);
  return last_memory_;
}

/// With its value, if that is a string.
ByteCount MemoryModel::of_key(const KeyShape& key) const {
  constexpr ByteCount kLongestEmbedded = 44;
  const auto [name_size, length, is_text, is_number, expires] = key;
  const ByteCount in_table = kShareOfTable + of_entry(true);
  const ByteCount in_tables = expires ? 2 * in_table : in_table;
  if (layout_ <= Layout::redis_7_2) {
    ByteCount object = kObjectSize + (is_text ? of_text(length) : 0);
    if (is_text && length <= kLongestEmbedded) object = allocated(kObjectSize + length + 4);
    if (is_number && length <= 4) object = 0;  // Small numbers are shared.
    return in_tables + of_text(name_size) + object;
  }
  // The name and the expiry are in the object, and so is a short string.
  const ByteCount object = kObjectSize + 1 + size_as_text(name_size) + (expires ? 8 : 0);
  const bool is_valkey = layout_ == Layout::valkey_8_1;
  const ByteCount joined = object + length + 4 - (is_valkey ? 8 : 0);
  if (is_text && joined <= (is_valkey ? 2 : 1) * kCacheLineSize) {
    return in_tables + allocated(joined);
  }
  return in_tables + allocated(object) + (is_text ? of_text(length) : 0);
}

std::int64_t MemoryModel::rest_of_table(std::uint64_t keys) const {
  return keys == 0 ? 0
                   : static_cast<std::int64_t>(of_table(keys)) -
                         static_cast<std::int64_t>(kShareOfTable * keys);
}

}  // namespace aofkit
