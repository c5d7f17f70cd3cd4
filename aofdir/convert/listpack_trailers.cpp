#include <aofkit/aofdir/convert/listpack_trailers.h>
#include <aofkit/aofdir/server/releases.h>

namespace aofkit {
namespace {

/// Without expanding it.
std::uint64_t size_of_string(RdbBytes input) {
  constexpr std::uint8_t kCompressed = 0xC3;
  if (static_cast<std::uint8_t>(input.rest().front()) < 0xC0) return input.length();
  if (input.byte() != kCompressed) return 0;
  input.length();
  return input.length();
}

void append_string(std::string& out, std::string_view text) {
  out += '\x80';  // Four bytes of length follow.
  for (unsigned byte = 4; byte-- > 0;) out += static_cast<char>(text.size() >> (8 * byte));
  out += text;
}

}  // namespace

Trailers trailers_of(const ServerVersion& server) {
  return has(server, Feature::narrow_trailers) ? Trailers::narrow : Trailers::wide;
}

bool has_listpacks(const StoredValue& value) {
  const std::uint8_t type = value.type;
  return value.facts().kind == ValueKind::stream || type == 16 || type == 17 || type == 18 ||
         type == 20 ||
         (value.facts().kind == ValueKind::hash && (type == 23 || type == 25 || type == 30));
}

std::optional<std::string> with_trailers(const StoredValue& value, Trailers trailers) {
  if (!has_listpacks(value)) return std::nullopt;
  const bool is_list = value.facts().kind == ValueKind::list;
  const bool is_stream = value.facts().kind == ValueKind::stream;
  RdbBytes input{value.bytes};
  if (value.type == 25) input.take(8);
  std::string result;
  std::string_view uncopied = value.bytes;
  for (std::uint64_t left = is_list || is_stream ? input.length() : 1; left > 0; --left) {
    if (is_stream) input.skip_string();
    const bool is_packed = !is_list || input.length() != 1;
    RdbBytes node = input;
    const std::string_view before = input.since(uncopied);
    input.skip_string();
    if (!is_packed || size_of_string(node) < kLeastEdgeSize) continue;
    if (const auto listpack = with_trailers(node.string(), trailers)) {
      append_string(result.append(before), *listpack);
      uncopied = input.rest();
    }
  }
  return result.empty() ? std::nullopt : std::optional{std::move(result.append(uncopied))};
}

}  // namespace aofkit
