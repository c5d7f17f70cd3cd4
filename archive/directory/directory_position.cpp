#include <aofkit/archive/directory/directory_position.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {

std::string DirectoryPosition::text() const {
  return fmt::format("dir {} {} {} {:d} {} {} {} {}", base_seq, earlier.text(), incr_seq,
                     is_first_incr, offset, crc.text(), db,
                     unix_seconds(server_stamp.value_or(UnixTime{})));
}

std::optional<DirectoryPosition> DirectoryPosition::parse(std::string_view text) {
  const auto fields = split(text, ' ');
  if (fields.size() != 9 || fields[0] != "dir") return std::nullopt;
  const auto stamp = parse_number<std::int64_t>(fields[8]).value_or(0);
  const DirectoryPosition position{Seq{parse_number<std::int64_t>(fields[1]).value_or(0)},
                                   Crc64::from_text(fields[2]).value_or(Crc64{}),
                                   Seq{parse_number<std::int64_t>(fields[3]).value_or(0)},
                                   fields[4] == "1",
                                   Offset{parse_number<ByteCount>(fields[5]).value_or(0)},
                                   Crc64::from_text(fields[6]).value_or(Crc64{}),
                                   Db{parse_number<std::uint32_t>(fields[7]).value_or(0)},
                                   stamp > 0 ? std::optional{unix_time(stamp)} : std::nullopt};
  return position.text() == text ? std::optional{position} : std::nullopt;
}

}  // namespace aofkit
