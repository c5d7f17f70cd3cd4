#include <bit>
#include <cmath>
#include <set>

#include <aofkit/aofdir/codec/rdb_collections.h>
#include <aofkit/aofdir/codec/rdb_stream.h>
#include <aofkit/aofdir/convert/listpack_trailers.h>
#include <aofkit/aofdir/convert/value_judge.h>
#include <aofkit/aofdir/server/releases.h>

namespace aofkit {
namespace {

constexpr std::uint8_t kZipmapType = 9;

/// From 6.2 on, a server refuses a wrong count, and a short length that is spelt as a long one.
bool is_strict_zipmap(const StoredValue& value) {
  constexpr std::uint8_t kLong = 254;
  const std::string zipmap = RdbBytes{value.bytes}.string();
  RdbBytes input{zipmap};
  const std::uint8_t stated = input.byte();
  std::uint64_t strings = 0;
  for (std::uint8_t first = 0; (first = input.byte()) != 0xFF; ++strings) {
    const std::uint64_t size = first == kLong ? input.little_endian(4) : first;
    if (first == kLong && size < kLong) return false;
    input.take(size + (strings % 2 == 1 ? input.byte() : 0));
  }
  if (strings == 0) throw_broken("a zipmap is empty");
  return stated == kLong || stated == strings / 2;
}

/// A node's first entry, which is a number in every form but that of a string.
std::int64_t live_entries_in(std::string_view listpack) {
  RdbBytes input{listpack};
  input.take(6);
  const std::uint8_t first = input.byte();
  if (first < 0x80) return first;
  if (first >= 0xC0 && first < 0xD0) return (first & 0x0FU) << 8U | input.byte();
  if (first <= 0xF0 || first > 0xF4) throw_broken("a stream's node has no count");
  return input.signed_little_endian(first == 0xF4 ? 8U : first - 0xEFU);
}

void require_whole_group(const StoredStream::Group& group) {
  std::set<std::string_view> unclaimed;
  RdbBytes pending{group.pending};
  for (std::uint64_t left = pending.length(); left > 0; --left) {
    if (!unclaimed.insert(pending.take(kStreamIdSize)).second) {
      throw_broken("a stream's entry is pending twice");
    }
    pending.take(8);
    pending.length();
  }
  std::set<std::string_view> names;
  for (const StoredStream::Consumer& consumer : group.consumers) {
    if (!names.insert(consumer.name).second) throw_broken("a stream's consumer is there twice");
    for (RdbBytes ids{consumer.pending_ids}; !ids.rest().empty();) {
      if (unclaimed.erase(ids.take(kStreamIdSize)) == 0) {
        throw_broken("a stream's consumer has an entry that its group lacks");
      }
    }
  }
}

}  // namespace

ValueJudge::ValueJudge(const Loader& loader, RdbVersion version)
    : loader_(loader),
      checks_stream_counts_(
          has(loader.target.value_or(oldest_writer_of(version)), Feature::checks_stream_counts)) {
  if (!loader.target) return;
  if (loader.target->can_read(version)) newest_read_ = loader.target->rdb();
  trailers_ = trailers_of(*loader.target);
}

std::optional<ValueFlaw> ValueJudge::flaw_in(const StoredValue& value) {
  try {
    require_decodable(value);
    if (value.type == kZipmapType && !is_strict_zipmap(value)) {
      return ValueFlaw{FlawKind::zipmap, "a zipmap with a wrong count or a padded length"};
    }
    if (checks_stream_counts_ && with_true_counts(value)) {
      return ValueFlaw{FlawKind::stream_counts, "a stream with an emptied node or a wrong length"};
    }
    if (newest_read_ && !value.facts().is_in(value.version) &&
        !value.facts().is_in(*newest_read_)) {
      return ValueFlaw{FlawKind::unknown_to_target, "a type that is newer than the file's header"};
    }
    // No string that can matter is packed into fewer bytes.
    constexpr std::size_t kLeastWithEdge = kLeastEdgeSize / 100;
    if (trailers_ && value.bytes.size() > kLeastWithEdge && with_trailers(value, *trailers_)) {
      return ValueFlaw{FlawKind::trailers, "a packed string whose size is spelt in another way"};
    }
    return std::nullopt;
  } catch (const RdbFault& fault) {
    return ValueFlaw{FlawKind::broken_value, fault.what()};
  }
}

void ValueJudge::require_decodable(const StoredValue& value) {
  constexpr std::uint8_t kIntset = 11;
  constexpr std::uint8_t kListpackNodes = 18;
  const ValueKind kind = value.facts().kind;
  RdbBytes input{value.bytes};
  if (kind == ValueKind::module || kind == ValueKind::other) return;
  if (value.needs_template() && (!loader_.sanitizes || value.templates == nullptr)) return;
  if (kind == ValueKind::string) {
    input.check_string(room_);
  } else if (kind == ValueKind::stream) {
    require_whole_stream(value);
  } else if (loader_.sanitizes || (!has_listpacks(value) && value.type != kIntset)) {
    require_distinct_elements(value);
  } else if (value.type == kListpackNodes) {
    for (std::uint64_t left = input.length(); left > 0; --left) {
      const std::uint64_t form = input.length();
      if (form == 2) {
        require_whole_pack(input, false);
      } else if (form != 1 || input.check_string() == 0) {
        throw_broken("a list's node is of no known kind");
      }
    }
  } else {
    if (value.type == 25) input.take(8);
    require_whole_pack(input, value.type == kIntset);
  }
}

/// As far as a server looks by default: at its two ends.
void ValueJudge::require_whole_pack(RdbBytes& input, bool is_intset) {
  const std::string_view start = input.rest();
  const auto [size, head] = input.check_string(room_);
  RdbBytes header{head};
  const std::uint64_t first = header.little_endian(4);
  // Compressed data nearly always ends in its last byte as it is.
  const bool is_whole = is_intset ? (first == 2 || first == 4 || first == 8) && size > 8 &&
                                        8 + first * header.little_endian(4) == size
                                  : first == size && size > 6 &&
                                        (input.since(start).ends_with('\xff') ||
                                         RdbBytes{start}.string(room_).ends_with('\xff'));
  if (!is_whole) throw_broken("a packed collection's size is wrong");
}

void ValueJudge::require_distinct_elements(const StoredValue& value) {
  const bool may_repeat = value.facts().kind == ValueKind::list;
  hashes_.clear();
  std::optional<NameHashes> many;  // For more than are to be held in memory.
  const auto hand_on = [&] {
    if (!many) many.emplace();
    for (const std::uint64_t hash : hashes_) many->add(hash);
    hashes_.clear();
  };
  const auto take = [&](std::string_view name, double score) {
    constexpr std::size_t kMostAtHand = 128 * kKiB;
    if (std::isnan(score)) throw_broken("a score is not a number");
    if (!may_repeat) hashes_.push_back(hash_of_name(name));
    if (hashes_.size() == kMostAtHand) hand_on();
  };
  if (value.type == 2 || value.type == 4 || value.type == 5) {
    // Large sets, hashes and sorted sets have most of a snapshot's elements, and are worth a loop
    // of their own.
    RdbBytes input{value.bytes};
    for (std::uint64_t left = input.length(); left > 0; --left) {
      const std::string_view name = input.string(room_);
      take(name, value.type == 5 ? std::bit_cast<double>(input.little_endian(8)) : 0);
      if (value.type == 4) input.check_string(room_);
    }
  } else {
    for_each_element(value, [&take](const Element& element) { take(element.name, element.score); });
  }
  if (many) hand_on();
  const std::vector<std::uint64_t> suspects = many ? many->repeats() : finder_.repeats_in(hashes_);
  if (suspects.empty()) return;
  std::set<std::string, std::less<>> names;
  for_each_element(value, [&](const Element& element) {
    if (std::ranges::binary_search(suspects, hash_of_name(element.name)) &&
        !names.emplace(element.name).second) {
      throw_broken("a member is there twice");
    }
  });
}

void ValueJudge::require_whole_stream(const StoredValue& value) {
  const StoredStream stream = read_stream(value.type, RdbBytes{value.bytes});
  RdbBytes nodes{stream.nodes};
  std::set<std::string> names;
  for (std::uint64_t left = nodes.length(); left > 0; --left) {
    const auto [name, is_new] = names.insert(nodes.string());
    if (name->size() != kStreamIdSize || !is_new) throw_broken("a stream's node has a wrong id");
    require_whole_pack(nodes, false);
  }
  if (stream.length > 0 && names.empty()) throw_broken("a stream lacks its entries");
  names.clear();
  for (const StoredStream::Group& group : stream.groups) {
    if (!names.insert(group.name).second) throw_broken("a stream's group is there twice");
    require_whole_group(group);
  }
  if (!loader_.sanitizes) return;
  for_each_entry(stream, [](StreamId /*id*/, const std::vector<std::string>& /*pairs*/) {});
}

std::optional<std::string> with_true_counts(const StoredValue& value) {
  if (value.facts().kind != ValueKind::stream) return std::nullopt;
  RdbBytes input{value.bytes};
  const std::uint64_t stated_nodes = input.length();
  std::vector<std::string_view> nodes;
  std::uint64_t entries = 0;
  std::string room;
  for (std::uint64_t left = stated_nodes; left > 0; --left) {
    const std::string_view start = input.rest();
    input.skip_string();
    const std::int64_t live = live_entries_in(input.check_string(room).second);
    if (live < 0) throw_broken("a stream's node has no count");
    if (live > 0) nodes.push_back(input.since(start));
    entries += static_cast<std::uint64_t>(live);
  }
  if (input.length() == entries && nodes.size() == stated_nodes) return std::nullopt;
  std::string bytes = rdb_length(nodes.size());
  for (const std::string_view node : nodes) bytes += node;
  return bytes.append(rdb_length(entries)).append(input.rest());
}

}  // namespace aofkit
