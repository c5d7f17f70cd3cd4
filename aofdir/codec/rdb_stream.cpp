#include <algorithm>
#include <array>

#include <aofkit/aofdir/codec/packed.h>
#include <aofkit/aofdir/codec/rdb_stream.h>
#include <aofkit/aofdir/codec/rdb_types.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::array<std::uint8_t, 5> kStreamTypes{15, 19, 21, 26, 27};

int level_of(std::uint8_t type) {
  return static_cast<int>(std::ranges::find(kStreamTypes, type) - kStreamTypes.begin()) + 1;
}

StreamId read_id(RdbBytes& value) { return {value.length(), value.length()}; }

void write_id(StreamId id, RdbOutput& out) {
  out.length(id.time);
  out.length(id.number);
}

StoredStream::Group read_group(RdbBytes& value, StoredStream& stream) {
  StoredStream::Group group{value.string(), read_id(value)};
  if (stream.level >= 2) group.entries_read = value.length();
  const std::string_view start = value.rest();
  for (std::uint64_t left = value.length(); left > 0; --left) {
    value.take(kStreamIdSize + 8);
    value.length();
  }
  group.pending = value.since(start);
  for (std::uint64_t left = value.length(); left > 0; --left) {
    StoredStream::Consumer consumer{value.string(), value.little_endian(8)};
    if (stream.level >= 3) consumer.active = value.little_endian(8);
    consumer.pending_ids = value.take_list(kStreamIdSize);
    group.consumers.push_back(std::move(consumer));
  }
  if (stream.level >= 5 && !value.take_list(kStreamIdSize).empty()) {
    stream.has_released_entries = true;
  }
  return group;
}

void write_group(const StoredStream::Group& group, int level, RdbOutput& out) {
  out.string(group.name);
  write_id(group.last_delivered, out);
  if (level >= 2) out.length(group.entries_read);
  out.raw(group.pending);
  out.length(group.consumers.size());
  for (const StoredStream::Consumer& consumer : group.consumers) {
    out.string(consumer.name);
    out.eight_bytes(consumer.seen);
    if (level >= 3) out.eight_bytes(consumer.active);
    out.length(consumer.pending_ids.size() / kStreamIdSize);
    out.raw(consumer.pending_ids);
  }
}

/// A node opens with two counts and the fields that its entries may share. Each entry has flags,
/// its id as a difference from the node's, its fields unless they are shared, and its own size.
class NodeReader {
 public:
  explicit NodeReader(std::string_view listpack) {
    for_each_packed(Packing::listpack, listpack,
                    [this](std::string_view word) { words_.emplace_back(word); });
  }

  void read(StreamId base, const OnEntry& visit) {
    constexpr std::uint64_t kDeleted = 1;
    constexpr std::uint64_t kSharesFields = 2;
    number();
    number();
    std::vector<std::string> shared;
    for (std::uint64_t left = number(); left > 0; --left) shared.push_back(word());
    number();
    while (next_ < words_.size()) {
      const std::uint64_t flags = number();
      const StreamId id{base.time + number(), base.number + number()};
      const bool shares = (flags & kSharesFields) != 0;
      std::vector<std::string> pairs;
      for (std::uint64_t index = 0, count = shares ? shared.size() : number(); index < count;
           ++index) {
        pairs.push_back(shares ? shared[index] : word());
        pairs.push_back(word());
      }
      number();
      if ((flags & kDeleted) == 0) visit(id, pairs);
    }
  }

 private:
  std::string word() {
    if (next_ == words_.size()) throw_broken("a stream's node ends inside an entry");
    return std::move(words_[next_++]);
  }

  std::uint64_t number() {
    const auto value = parse_number<std::int64_t>(word());
    if (!value) throw_broken("a stream's node has a word where a number belongs");
    return static_cast<std::uint64_t>(*value);
  }

  std::vector<std::string> words_;
  std::size_t next_ = 0;
};

void read_nodes(ValueInput& nodes, const OnEntry& visit) {
  const auto next_string = [](RdbBytes& input) { return input.string(); };
  for (std::uint64_t left = nodes.length(); left > 0; --left) {
    const std::string key = nodes.read(next_string);
    RdbBytes id{key};
    if (visit) {
      NodeReader{nodes.read(next_string)}.read(StreamId::read(id), visit);
    } else {
      nodes.skip_string();
    }
  }
}

}  // namespace

StreamId StreamId::read(RdbBytes& input) { return {input.big_endian(8), input.big_endian(8)}; }

std::string StreamId::text() const { return fmt::format("{}-{}", time, number); }

StoredStream read_stream(std::uint8_t type, RdbBytes value) {
  StoredStream stream{.level = level_of(type)};
  const std::string_view start = value.rest();
  for (std::uint64_t left = value.length(); left > 0; --left) {
    value.skip_string();
    value.skip_string();
  }
  stream.nodes = value.since(start);
  stream.length = value.length();
  stream.last = read_id(value);
  if (stream.level >= 2) {
    stream.first = read_id(value);
    stream.highest_deleted = read_id(value);
    stream.entries_added = value.length();
  }
  for (std::uint64_t left = value.length(); left > 0; --left) {
    stream.groups.push_back(read_group(value, stream));
  }
  if (stream.level >= 4) {
    constexpr std::uint64_t kDefaultLimit = 100;  // Of both the seconds and the entries.
    stream.idempotency = value.rest();
    stream.has_idempotency =
        value.length() != kDefaultLimit || value.length() != kDefaultLimit || value.length() > 0;
  }
  return stream;
}

std::uint8_t stream_type_for(RdbVersion version) {
  return *std::find_if(kStreamTypes.rbegin(), kStreamTypes.rend(), [version](std::uint8_t type) {
    return value_type(type, {RdbDialect::redis, version.number}).is_in(version);
  });
}

void write_stream(const StoredStream& stream, std::uint8_t type, RdbOutput& out) {
  const int level = level_of(type);
  out.raw(stream.nodes);
  out.length(stream.length);
  write_id(stream.last, out);
  if (level >= 2) {
    write_id(stream.first, out);
    write_id(stream.highest_deleted, out);
    out.length(stream.entries_added);
  }
  out.length(stream.groups.size());
  for (const StoredStream::Group& group : stream.groups) write_group(group, level, out);
  if (level >= 4) out.raw(stream.idempotency);
}

void for_each_entry(const StoredStream& stream, const OnEntry& visit) {
  ValueInput nodes{StoredValue{.bytes = stream.nodes}};
  read_nodes(nodes, visit);
}

StoredStream read_stream(const ValueSource& value, const OnEntry& visit, std::string& room) {
  ValueInput input{value};
  read_nodes(input, visit);
  room = rdb_length(0);
  input.read_rest([&room](std::string_view bytes) { room += bytes; });
  return read_stream(value.type, RdbBytes{room});
}

}  // namespace aofkit
