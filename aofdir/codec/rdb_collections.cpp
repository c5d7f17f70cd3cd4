#include <bit>
#include <charconv>
#include <limits>

#include <aofkit/aofdir/codec/packed.h>
#include <aofkit/aofdir/codec/rdb_collections.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

using OnElement = std::function<void(const Element&)>;

template <class Number>
Number number_in(std::string_view text) {
  Number number{};
  const auto result = std::from_chars(text.begin(), text.end(), number);
  if (result.ec != std::errc{} || result.ptr != text.end()) {
    throw_broken("a number in a value is misspelt");
  }
  return number;
}

std::optional<std::int64_t> unless_none(std::int64_t expiry, std::int64_t none) {
  return expiry == none ? std::nullopt : std::optional{expiry};
}

/// A layout has a letter for each part of an element: `n` its name, `v` its value; a score as `s` a
/// packed entry, `t` text or `d` a double; an expiry as `e` a packed entry, `a` a length, `r` a
/// length from the earliest, or `m` eight bytes.
class CollectionReader {
 public:
  CollectionReader(const ValueSource& value, const OnElement& visit)
      : input_(value), visit_(visit) {}

  CollectionReader& after_earliest_expiry() {
    earliest_ = input_.read([](RdbBytes& input) { return input.little_endian(8); });
    return *this;
  }

  void listed(std::string_view layout) {
    for (std::uint64_t left = input_.length(); left > 0; --left) {
      Element element;
      input_.read([&](RdbBytes& input) {
        for (const char part : layout) read_part(part, input, element);
      });
      visit_(element);
    }
  }

  void packed(Packing packing, std::string_view layout) {
    std::size_t next = 0;
    Element element;
    for_each_packed(packing, string(pack_), [&](std::string_view entry) {
      const char part = layout[next++];
      if (part == 'n') element.name = name_ = entry;
      if (part == 'v') element.value = value_ = entry;
      if (part == 's') element.score = number_in<double>(entry);
      if (part == 'e') element.expiry = unless_none(number_in<std::int64_t>(entry), 0);
      next %= layout.size();
      if (next == 0) visit_(element);
    });
    if (next != 0) throw_broken("a packed collection ends inside an element");
  }

  void nodes(Packing packing) {
    constexpr std::uint64_t kPlainNode = 1;
    for (std::uint64_t left = input_.length(); left > 0; --left) {
      if (packing == Packing::listpack && input_.length() == kPlainNode) {
        visit_({string(name_)});
      } else {
        packed(packing, "n");
      }
    }
  }

  void listed_by_template(RdbItems& items) {
    for (const std::string& field : items.template_fields(input_.length())) {
      visit_({field, string(value_)});
    }
  }

  void packed_by_template(RdbItems& items) {
    const std::vector<std::string>* fields = nullptr;
    std::size_t next = 0;
    for_each_packed(Packing::listpack, string(pack_), [&](std::string_view entry) {
      if (fields == nullptr) {
        fields = &items.template_fields(number_in<std::uint64_t>(entry));
      } else if (next++ < fields->size()) {
        visit_({(*fields)[next - 1], entry});
      }
    });
    if (fields == nullptr || next != fields->size()) {
      throw_broken("a hash does not fit its template");
    }
  }

 private:
  std::string_view string(std::string& room) {
    return input_.read([&room](RdbBytes& input) { return input.string(room); });
  }

  void read_part(char part, RdbBytes& input, Element& element) {
    switch (part) {
      case 'n': element.name = input.string(name_); break;
      case 'v': element.value = input.string(value_); break;
      case 'd': element.score = std::bit_cast<double>(input.little_endian(8)); break;
      case 't': element.score = text_score(input); break;
      case 'a': element.expiry = unless_none(static_cast<std::int64_t>(input.length()), 0); break;
      case 'm': element.expiry = unless_none(input.signed_little_endian(8), -1); break;
      default:
        if (const std::uint64_t after = input.length()) {
          element.expiry = static_cast<std::int64_t>(earliest_ + after - 1);
        }
    }
  }

  static double text_score(RdbBytes& input) {
    constexpr double kInfinity = std::numeric_limits<double>::infinity();
    const std::uint8_t size = input.byte();
    if (size == 253) throw_broken("a score is not a number");
    if (size > 253) return size == 254 ? kInfinity : -kInfinity;
    return number_in<double>(input.take(size));
  }

  ValueInput input_;
  const OnElement& visit_;
  std::uint64_t earliest_ = 0;
  std::string pack_;
  std::string name_;
  std::string value_;
};

}  // namespace

void for_each_element(const ValueSource& value, const OnElement& visit) {
  if (value.needs_template() && value.templates == nullptr) {
    throw_broken("a hash lacks its template");
  }
  CollectionReader reader{value, visit};
  switch (value.type) {
    case 1:
    case 2: return reader.listed("n");
    case 3: return reader.listed("nt");
    case 4: return reader.listed("nv");
    case 5: return reader.listed("nd");
    case 9: return reader.packed(Packing::zipmap, "nv");
    case 10: return reader.packed(Packing::ziplist, "n");
    case 11: return reader.packed(Packing::intset, "n");
    case 12: return reader.packed(Packing::ziplist, "ns");
    case 13: return reader.packed(Packing::ziplist, "nv");
    case 14: return reader.nodes(Packing::ziplist);
    case 16: return reader.packed(Packing::listpack, "nv");
    case 17: return reader.packed(Packing::listpack, "ns");
    case 18: return reader.nodes(Packing::listpack);
    case 20: return reader.packed(Packing::listpack, "n");
    case 22: return reader.listed(value.version.dialect == RdbDialect::redis ? "anv" : "nvm");
    case 23: return reader.packed(Packing::listpack, "nve");
    case 24: return reader.after_earliest_expiry().listed("rnv");
    case 25: return reader.after_earliest_expiry().packed(Packing::listpack, "nve");
    case 30: return reader.packed_by_template(*value.templates);
    case 32: return reader.listed_by_template(*value.templates);
    default: throw_broken("a value is not a collection");
  }
}

void for_each_array_element(const ValueSource& value, const OnElement& visit) {
  constexpr std::uint64_t kInteger = 1;
  constexpr std::uint64_t kDouble = 2;
  ValueInput elements{value};
  std::uint64_t left = elements.length();
  if (elements.length() == 1) elements.length();  // Where the next insert goes.
  std::string room;
  for (; left > 0; --left) {
    const std::string index = std::to_string(elements.length());
    const std::uint64_t tag = elements.length();
    visit({index, elements.read([&](RdbBytes& input) -> std::string_view {
             if (tag == kInteger) return room = std::to_string(input.signed_little_endian(8));
             if (tag != kDouble) return input.string(room);
             return room = fmt::format("{}", std::bit_cast<double>(input.little_endian(8)));
           })});
  }
}

}  // namespace aofkit
