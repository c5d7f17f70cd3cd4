#include <aofkit/aofdir/codec/packed.h>
#include <aofkit/aofdir/codec/rdb_bytes.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

using Visit = std::function<void(std::string_view)>;

constexpr std::uint8_t kPackEnd = 0xFF;
constexpr std::uint8_t kLongSize = 0xFE;
constexpr std::uint64_t kUncounted = 0xFFFF;

void visit_number(std::int64_t number, const Visit& visit) {
  const fmt::format_int digits{number};
  visit({digits.data(), digits.size()});
}

void require_count(std::uint64_t stated, std::uint64_t found) {
  if (stated != kUncounted && stated != found) throw_broken("a packed collection's count is wrong");
}

void read_listpack_entry(std::uint8_t first, RdbBytes& input, const Visit& visit) {
  if (first < 0x80) return visit_number(first, visit);
  if (first < 0xC0) return visit(input.take(first & 0x3FU));
  if (first < 0xE0) {
    const std::int64_t bits = (first & 0x1FU) << 8U | input.byte();
    return visit_number(bits < 4096 ? bits : bits - 8192, visit);
  }
  if (first < 0xF0) return visit(input.take((first & 0x0FU) << 8U | input.byte()));
  if (first == 0xF0) return visit(input.take(input.little_endian(4)));
  if (first > 0xF4) throw_broken("a listpack's entry is misspelt");
  visit_number(input.signed_little_endian(first == 0xF4 ? 8U : first - 0xEFU), visit);
}

/// In seven bits a byte, the highest first. All bytes but the first have their top bit set.
std::string trailer_for(std::size_t entry_size, Trailers trailers) {
  const bool is_widened = trailers == Trailers::wide && entry_size >= kLeastEdgeSize;
  std::string trailer;
  for (std::size_t room = entry_size + (is_widened ? 1 : 0); room > 0;
       room >>= 7U, entry_size >>= 7U) {
    trailer.insert(trailer.begin(),
                   static_cast<char>((entry_size & 0x7FU) | (room > 127 ? 0x80U : 0U)));
  }
  return trailer;
}

void skip_trailer(RdbBytes& input, std::size_t entry_size) {
  const std::string trailer =
      trailer_for(entry_size, input.rest().starts_with('\0') ? Trailers::wide : Trailers::narrow);
  if (input.take(trailer.size()) != trailer) {
    throw_broken("a listpack's entry ends in a wrong size");
  }
}

/// `take_stored`, if it is set, gets each entry as it is stored, without its trailer.
void read_listpack(RdbBytes& input, const Visit& visit, const Visit& take_stored = {}) {
  const std::size_t size = input.rest().size();
  if (input.little_endian(4) != size) throw_broken("a listpack's size is wrong");
  const std::uint64_t stated = input.little_endian(2);
  for (std::uint64_t found = 0;; ++found) {
    const std::string_view start = input.rest();
    const std::uint8_t first = input.byte();
    if (first == kPackEnd) return require_count(stated, found);
    read_listpack_entry(first, input, visit);
    const std::string_view entry = input.since(start);
    if (take_stored) take_stored(entry);
    skip_trailer(input, entry.size());
  }
}

void read_ziplist_entry(RdbBytes& input, const Visit& visit) {
  const std::uint8_t first = input.byte();
  if (first < 0x40) return visit(input.take(first));
  if (first < 0x80) return visit(input.take((first & 0x3FU) << 8U | input.byte()));
  if (first < 0xC0) return visit(input.take(input.big_endian(4)));
  if (first > 0xF0 && first < 0xFE) return visit_number(first - 0xF1, visit);
  switch (first) {
    case 0xFE: return visit_number(input.signed_little_endian(1), visit);
    case 0xC0: return visit_number(input.signed_little_endian(2), visit);
    case 0xF0: return visit_number(input.signed_little_endian(3), visit);
    case 0xD0: return visit_number(input.signed_little_endian(4), visit);
    case 0xE0: return visit_number(input.signed_little_endian(8), visit);
    default: throw_broken("a ziplist's entry is misspelt");
  }
}

void read_ziplist(RdbBytes& input, const Visit& visit) {
  input.take(8);  // Its size, and where its last entry is.
  const std::uint64_t stated = input.little_endian(2);
  for (std::uint64_t found = 0;; ++found) {
    const std::uint8_t size_before = input.byte();
    if (size_before == kPackEnd) return require_count(stated, found);
    if (size_before == kLongSize) input.take(4);
    read_ziplist_entry(input, visit);
  }
}

void read_zipmap(RdbBytes& input, const Visit& visit) {
  input.byte();  // A count that may be unknown.
  for (bool is_value = false;; is_value = !is_value) {
    const std::uint8_t first = input.byte();
    if (first == kPackEnd) return;
    const std::uint64_t size = first == kLongSize ? input.little_endian(4) : first;
    const std::uint8_t padding = is_value ? input.byte() : 0;
    visit(input.take(size));
    input.take(padding);
  }
}

void read_intset(RdbBytes& input, const Visit& visit) {
  const auto width = static_cast<unsigned>(input.little_endian(4));
  if (width != 2 && width != 4 && width != 8) throw_broken("a set of integers has a wrong width");
  for (std::uint64_t left = input.little_endian(4); left > 0; --left) {
    visit_number(input.signed_little_endian(width), visit);
  }
}

}  // namespace

void for_each_packed(Packing packing, std::string_view bytes, const Visit& visit) {
  RdbBytes input{bytes};
  switch (packing) {
    case Packing::listpack: read_listpack(input, visit); break;
    case Packing::ziplist: read_ziplist(input, visit); break;
    case Packing::zipmap: read_zipmap(input, visit); break;
    case Packing::intset: read_intset(input, visit); break;
  }
  if (!input.rest().empty()) throw_broken("bytes follow a packed collection's end");
}

std::optional<std::string> with_trailers(std::string_view listpack, Trailers trailers) {
  constexpr std::size_t kHeaderSize = 6;
  std::string result{listpack.substr(0, kHeaderSize)};
  RdbBytes input{listpack};
  read_listpack(
      input, [](std::string_view /*entry*/) {},
      [&](std::string_view entry) {
        result.append(entry).append(trailer_for(entry.size(), trailers));
      });
  result += static_cast<char>(kPackEnd);
  for (unsigned byte = 0; byte < 4; ++byte) {
    result[byte] = static_cast<char>(result.size() >> (8 * byte));
  }
  return result == listpack ? std::nullopt : std::optional{std::move(result)};
}

}  // namespace aofkit
