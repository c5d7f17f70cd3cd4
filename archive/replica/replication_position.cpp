#include <algorithm>
#include <cctype>

#include <aofkit/archive/replica/replication_position.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {

std::string ReplicationPosition::text() const {
  return fmt::format("repl {} {} {}", id, offset, db);
}

std::optional<ReplicationPosition> ReplicationPosition::parse(std::string_view text) {
  const auto fields = split(text, ' ');
  if (fields.size() != 4 || fields[0] != "repl" || !is_replication_id(fields[1])) {
    return std::nullopt;
  }
  const auto offset = parse_number<std::uint64_t>(fields[2]);
  const auto db = parse_number<std::uint32_t>(fields[3]);
  if (!offset || !db) return std::nullopt;
  return ReplicationPosition{std::string{fields[1]}, StreamOffset{*offset}, Db{*db}};
}

bool is_replication_id(std::string_view text) {
  return text.size() == 40 &&
         std::ranges::all_of(text, [](unsigned char letter) { return std::isalnum(letter) != 0; });
}

}  // namespace aofkit
