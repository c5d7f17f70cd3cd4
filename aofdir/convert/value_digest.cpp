#include <map>

#include <aofkit/aofdir/convert/value_digest.h>

namespace aofkit {
namespace {

constexpr std::size_t kHllHeaderSize = 16;
constexpr std::size_t kHllRegisters = 16384;
constexpr std::size_t kHllRegisterBits = 6;

unsigned byte_or_zero(std::string_view bytes, std::size_t at) {
  return at < bytes.size() ? static_cast<std::uint8_t>(bytes[at]) : 0U;
}

std::string dense_registers(std::string_view body) {
  std::string registers;
  if (body.size() * 8 != kHllRegisters * kHllRegisterBits) return registers;
  for (std::size_t bit = 0; bit < body.size() * 8; bit += kHllRegisterBits) {
    const unsigned both = byte_or_zero(body, bit / 8) | (byte_or_zero(body, bit / 8 + 1) << 8U);
    registers += static_cast<char>((both >> (bit % 8)) & 0x3FU);
  }
  return registers;
}

/// Runs of equal registers: of one value, a short one of zeros, or a long one in two bytes.
std::string sparse_registers(std::string_view body) {
  std::string registers;
  for (std::size_t at = 0; at < body.size() && registers.size() <= kHllRegisters; ++at) {
    const unsigned code = byte_or_zero(body, at);
    if (code >= 0x80U) {
      registers.append((code & 3U) + 1, static_cast<char>(((code >> 2U) & 0x1FU) + 1));
    } else if (code >= 0x40U) {
      registers.append((((code & 0x3FU) << 8U) | byte_or_zero(body, ++at)) + 1, '\0');
    } else {
      registers.append(code + 1, '\0');
    }
  }
  return registers;
}

/// The 16,384 registers of a HyperLogLog, a byte for each, however it is encoded. Nothing for any
/// other string.
std::optional<std::string> hyperloglog_registers(std::string_view value) {
  if (!value.starts_with("HYLL") || value.size() < kHllHeaderSize) return std::nullopt;
  const std::string_view body = value.substr(kHllHeaderSize);
  std::string registers = value[4] == 0 ? dense_registers(body) : sparse_registers(body);
  if (registers.size() != kHllRegisters) return std::nullopt;
  return registers;
}

/// A HyperLogLog's encoding rests on a setting, and reading one changes its header.
std::uint64_t digest_of_string(const ValueSource& value) {
  ValueDigest digest;
  ValueInput{value}.read_string([&digest](std::string_view piece) {
    const auto registers =
        piece.size() < ValueInput::kPieceSize ? hyperloglog_registers(piece) : std::nullopt;
    registers ? digest.add("HYLL").add(*registers) : digest.add(piece);
  });
  return digest.value();
}

/// Servers do not log a consumer that has read nothing, and a base of commands cannot say that a
/// deleted entry is pending. So only who holds each remaining entry counts.
std::uint64_t digest_of_stream(const ValueSource& value) {
  std::string room;
  std::map<StreamId, std::uint64_t> holders;
  std::uint64_t of_groups = 0;
  for (const StoredStream::Group& group : read_stream(value, {}, room).groups) {
    of_groups += ValueDigest{}.add(group.name).add(group.last_delivered).value();
    for (const StoredStream::Consumer& consumer : group.consumers) {
      for (RdbBytes ids{consumer.pending_ids}; !ids.rest().empty();) {
        const StreamId id = StreamId::read(ids);
        holders[id] += ValueDigest{}.add(group.name).add(consumer.name).add(id).value();
      }
    }
  }
  ValueDigest digest;
  const auto add_entry = [&](StreamId id, const std::vector<std::string>& pairs) {
    digest.add(digest_of_entry(id, pairs));
    if (const auto held = holders.find(id); held != holders.end()) of_groups += held->second;
  };
  const StreamId last = read_stream(value, add_entry, room).last;
  return digest.add(last).add(of_groups).value();
}

std::optional<std::uint64_t> digest_of_elements(const ValueSource& value, const Deadlines& gone,
                                                bool by_deadline) {
  const bool is_ordered = value.facts().kind == ValueKind::list;
  std::uint64_t sum = 0;
  std::uint64_t count = 0;
  for_each_element(value, [&](const Element& element) {
    if (gone.has_run_out(element.expiry)) return;
    const std::uint64_t own = digest_of_element(element, by_deadline);
    ++count;
    sum += is_ordered ? ValueDigest{}.add(count).add(own).value() : own;
  });
  return count > 0 ? std::optional{sum} : std::nullopt;
}

std::uint64_t digest_of_bytes(const ValueSource& value) {
  ValueDigest digest;
  ValueInput{value}.read_rest([&digest](std::string_view piece) { digest.add(piece); });
  return digest.value();
}

std::optional<std::uint64_t> digest_of_content(const ValueSource& value, const Deadlines& gone,
                                               bool by_deadline) {
  switch (value.facts().kind) {
    case ValueKind::string: return digest_of_string(value);
    case ValueKind::stream: return digest_of_stream(value);
    case ValueKind::module:
    case ValueKind::other: return digest_of_bytes(value);
    default: return digest_of_elements(value, gone, by_deadline);
  }
}

}  // namespace

std::uint64_t digest_of_element(const Element& element, bool by_deadline) {
  ValueDigest digest;
  // Some encodings turn -0 into 0, as adding 0 does.
  digest.add(element.name)
      .add(element.value)
      .add(std::bit_cast<std::uint64_t>(element.score + 0.0));
  if (element.expiry) digest.add(by_deadline ? static_cast<std::uint64_t>(*element.expiry) : 0);
  return digest.value();
}

std::uint64_t digest_of_entry(StreamId id, const std::vector<std::string>& pairs) {
  ValueDigest digest;
  digest.add(id);
  for (const std::string& word : pairs) digest.add(word);
  return digest.value();
}

bool is_opaque(const StoredValue& value) {
  const ValueKind kind = value.facts().kind;
  return kind == ValueKind::module || kind == ValueKind::other;
}

std::optional<std::uint64_t> digest_of_value(const ValueSource& value, const Deadlines& gone,
                                             bool by_deadline) {
  std::optional<std::uint64_t> content;
  try {
    content = digest_of_content(value, gone, by_deadline);
  } catch (const RdbFault&) {
    // It then differs from any value that can be read, and so is named.
    content = digest_of_bytes(value);
  }
  if (!content) return std::nullopt;
  return ValueDigest{}.add(static_cast<std::uint64_t>(value.facts().kind)).add(*content).value();
}

}  // namespace aofkit
