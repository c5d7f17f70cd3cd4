#include <algorithm>
#include <array>
#include <cstdlib>

#include <aofkit/aofdir/convert/value_digest.h>
#include <aofkit/archive/transfer/large_key.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr ByteCount kPortionSize = 256 * kKiB;
constexpr std::uint64_t kMostInPortion = 1000;

struct KeyType {
  std::string_view name;
  ValueKind kind;
  std::string_view length;
  std::string_view portion;
};

constexpr std::array<KeyType, 6> kKeyTypes{{{"string", ValueKind::string, "STRLEN", "GETRANGE"},
                                            {"list", ValueKind::list, "LLEN", "LRANGE"},
                                            {"set", ValueKind::set, "SCARD", "SSCAN"},
                                            {"zset", ValueKind::sorted_set, "ZCARD", "ZSCAN"},
                                            {"hash", ValueKind::hash, "HLEN", "HSCAN"},
                                            {"stream", ValueKind::stream, "XLEN", ""}}};

const KeyType& type_of(ValueKind kind) {
  return *std::ranges::find(kKeyTypes, kind, &KeyType::kind);
}

Reply ask_with(const AskOfKey& ask, std::initializer_list<std::string_view> words) {
  return ask(std::span{words});
}

std::uint64_t length_of(const AskOfKey& ask, ValueKind kind, const std::string& name) {
  return parse_number<std::uint64_t>(ask_with(ask, {type_of(kind).length, name}).text).value_or(0);
}

}  // namespace

std::string_view length_command_of(std::string_view type) {
  const auto* const found = std::ranges::find(kKeyTypes, type, &KeyType::name);
  return found != kKeyTypes.end() ? found->length : "";
}

std::optional<LargeKey> LargeKey::read(const AskOfKey& ask, const std::string& name,
                                       ByteCount size) {
  const auto* const type =
      std::ranges::find(kKeyTypes, ask_with(ask, {"TYPE", name}).text, &KeyType::name);
  if (type == kKeyTypes.end() || type->portion.empty()) return std::nullopt;
  const std::uint64_t length = length_of(ask, type->kind, name);
  const std::uint64_t step =
      type->kind == ValueKind::string
          ? kPortionSize
          : std::clamp<std::uint64_t>(length / (size / kPortionSize + 1), 1, kMostInPortion);
  LargeKey key{name, type->kind};
  if (type->kind == ValueKind::string || type->kind == ValueKind::list) {
    // A write between two portions can shift or tear them, and then a second reading differs.
    const auto digest = key.read_in_order(ask, step, true);
    if (!digest || digest != key.read_in_order(ask, step, false)) return std::nullopt;
    return key;
  }
  if (!key.read_by_scan(ask, step)) return std::nullopt;
  std::uint64_t count = 0;
  key.for_each_element([&count](const Element& /*element*/) { ++count; });
  const std::uint64_t length_after = length_of(ask, type->kind, name);
  if (count == 0 || length_after == 0) return std::nullopt;
  key.has_changed_ = count != length || count != length_after;
  return key;
}

/// Returns a digest; nothing if the key has gone, or the server refuses.
std::optional<std::uint64_t> LargeKey::read_in_order(const AskOfKey& ask, std::uint64_t step,
                                                     bool keeps) {
  ValueDigest digest;
  const std::uint64_t length = length_of(ask, kind_, name_);
  // Only as far as it reached at first, since a writer may be faster than this.
  for (std::uint64_t at = 0; at < length; at += step) {
    const std::uint64_t count = std::min(step, length - at);
    const Reply reply = ask_with(
        ask, {type_of(kind_).portion, name_, std::to_string(at), std::to_string(at + count - 1)});
    if (reply.is_error || reply.text.size() + reply.items.size() != count) return std::nullopt;
    std::uint64_t place = at;
    for (const Reply& piece :
         kind_ == ValueKind::string ? std::span{&reply, 1} : std::span{reply.items}) {
      digest.add(piece.text);
      if (keeps) portions_.add(sortable(place++), piece.text);
    }
  }
  size_ = length;
  return length > 0 ? std::optional{digest.value()} : std::nullopt;
}

/// A record has a field's expiry or 0, and then its value or its score.
bool LargeKey::read_by_scan(const AskOfKey& ask, std::uint64_t step) {
  const std::size_t width = kind_ == ValueKind::set ? 1 : 2;
  bool may_expire = kind_ == ValueKind::hash;
  std::string cursor = "0";
  do {
    const Reply reply =
        ask_with(ask, {type_of(kind_).portion, name_, cursor, "COUNT", std::to_string(step)});
    if (reply.items.size() != 2) return false;
    cursor = reply.item(0);
    const std::vector<Reply>& words = reply.items[1].items;
    const std::size_t count = words.size() / width;
    Reply expiries;
    if (may_expire && count > 0) {
      const std::string number = std::to_string(count);
      std::vector<std::string_view> command{"HPEXPIRETIME", name_, "FIELDS", number};
      for (std::size_t index = 0; index < count; ++index) {
        command.emplace_back(words[2 * index].text);
      }
      expiries = ask(command);
      may_expire = !contains(expiries.text, "unknown command");
      if (may_expire && expiries.items.size() != count) return false;
    }
    for (std::size_t index = 0; index < count; ++index) {
      constexpr std::int64_t kIsGone = -2;
      const std::int64_t expiry = parse_number<std::int64_t>(expiries.item(index)).value_or(-1);
      if (expiry == kIsGone) continue;
      has_expiring_fields_ = has_expiring_fields_ || expiry > 0;
      portions_.add(words[width * index].text,
                    sortable(static_cast<std::uint64_t>(std::max<std::int64_t>(expiry, 0))) +
                        (width == 2 ? words[2 * index + 1].text : ""));
    }
  } while (cursor != "0");
  return true;
}

/// A scan may give an element twice.
void LargeKey::for_each_element(const OnElement& visit) {
  std::optional<std::string> last;
  portions_.for_each([&](std::string_view name, std::string_view record) {
    if (kind_ == ValueKind::list) return visit({.name = record});
    if (last == name) return;
    last = name;
    Element element{name, record.substr(sizeof(std::uint64_t))};
    if (kind_ == ValueKind::sorted_set) {
      element.score = std::strtod(std::string{element.value}.c_str(), nullptr);
    }
    if (const std::uint64_t expiry = from_sortable(record); expiry > 0) {
      element.expiry = static_cast<std::int64_t>(expiry);
    }
    visit(element);
  });
}

void LargeKey::write(RdbVersion version, RdbOutput& out) {
  if (kind_ != ValueKind::string) {
    const auto walk = [this](const OnElement& visit) { for_each_element(visit); };
    if (const auto what =
            write_collection(kind_, walk, rdb_length(name_.size()) + name_, version, out)) {
      throw Error(ErrorKind::failed, fmt::format("{} cannot hold {}", version.header(), *what));
    }
    return;
  }
  out.byte(0);
  out.string(name_);
  out.length(size_);
  portions_.for_each(
      [&out](std::string_view /*place*/, std::string_view bytes) { out.raw(bytes); });
}

}  // namespace aofkit
