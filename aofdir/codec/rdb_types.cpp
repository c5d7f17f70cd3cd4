#include <array>

#include <aofkit/aofdir/codec/rdb_types.h>

namespace aofkit {
namespace {

ValueType redis_type(std::uint8_t type, RdbVersion version) {
  if (type <= 25) return {ValueKind::hash, "", 12};
  if (type <= 27) return {ValueKind::stream, "", type == 26 ? 13 : 14};
  if (type == 28) return {ValueKind::other, "an array", 14};
  if (type == 30 || type == 32) return {ValueKind::hash, "", 15};
  if (type == 34 || type == 35) return {ValueKind::other, "a set whose members expire", 17};
  // Some builds gave these numbers to other types, so only the file's own version will do.
  return {ValueKind::other, "a type of a recent Redis", version.number};
}

ValueType valkey_type(std::uint8_t type) {
  if (type == 22) return {ValueKind::hash, "", 80};
  return type == 23 ? ValueType{ValueKind::other, "a path hash", 81}
                    : ValueType{ValueKind::other, "a set whose members expire", 82};
}

}  // namespace

ValueType value_type(std::uint8_t type, RdbVersion version) {
  switch (type) {
    case 0: return {ValueKind::string};
    case 1:
    case 10:
    case 14: return {ValueKind::list};
    case 18: return {ValueKind::list, "", 10};
    case 2:
    case 11: return {ValueKind::set};
    case 20: return {ValueKind::set, "", 11};
    case 3:
    case 5:
    case 12: return {ValueKind::sorted_set};
    case 17: return {ValueKind::sorted_set, "", 10};
    case 4:
    case 9:
    case 13: return {ValueKind::hash};
    case 16: return {ValueKind::hash, "", 10};
    case 7: return {ValueKind::module, "a module's value"};
    case 15: return {ValueKind::stream};
    case 19: return {ValueKind::stream, "", 10};
    case 21: return {ValueKind::stream, "", 11};
    default: break;
  }
  ValueType own =
      version.dialect == RdbDialect::redis ? redis_type(type, version) : valkey_type(type);
  own.dialect = version.dialect;
  return own;
}

std::string_view type_name(ValueKind kind) {
  constexpr std::array<std::string_view, 8> kNames{"string", "list",   "set",    "zset",
                                                   "hash",   "stream", "module", "other"};
  return kNames.at(static_cast<std::size_t>(kind));
}

std::string_view type_name(std::uint8_t type, RdbVersion version) {
  return is_array(type, version) ? "array" : type_name(value_type(type, version).kind);
}

}  // namespace aofkit
