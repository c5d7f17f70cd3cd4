#include <aofkit/aofdir/codec/crc64.h>
#include <aofkit/aofdir/convert/payload.h>
#include <aofkit/aofdir/convert/value_judge.h>

namespace aofkit {

std::optional<RdbVersion> payload_version(std::string_view end) {
  constexpr int kFirstOfValkey = 80;
  if (end.size() < kPayloadTrailerSize) return std::nullopt;
  const auto number =
      static_cast<int>(RdbBytes{end.substr(end.size() - kPayloadTrailerSize)}.little_endian(2));
  return RdbVersion{number < kFirstOfValkey ? RdbDialect::redis : RdbDialect::valkey, number};
}

std::optional<StoredValue> read_payload(std::string_view payload) {
  if (payload.size() <= kPayloadTrailerSize || extend_rdb_checksum(0, payload) != 0) {
    return std::nullopt;
  }
  return StoredValue{static_cast<std::uint8_t>(payload.front()), *payload_version(payload),
                     payload.substr(1, payload.size() - kPayloadTrailerSize - 1)};
}

std::optional<std::string_view> make_payload(StoredValue value, const Fitting& fitting,
                                             std::string& payload, Losses& losses) {
  payload.clear();
  const auto recounted = with_true_counts(value);
  if (recounted) value.bytes = *recounted;
  const auto refitted = fitting.trailers ? with_trailers(value, *fitting.trailers) : std::nullopt;
  if (refitted) value.bytes = *refitted;
  if (value.needs_template() || needs_reencoding(value, fitting)) {
    RdbOutput out{fitting.version, [&payload](std::string_view bytes) { payload += bytes; },
                  RdbOutput::Frame::payload};
    if (const auto what = reencode(value, "", fitting, out, losses)) return what;
    out.finish(true);
    return std::nullopt;
  }
  // By hand, since an `RdbOutput` would cost more than all else for a small value.
  payload.reserve(1 + value.bytes.size() + kPayloadTrailerSize);
  payload.append(1, static_cast<char>(value.type)).append(value.bytes);
  payload.append(1, static_cast<char>(fitting.version.number)).append(1, '\0');
  for (std::uint64_t sum = extend_rdb_checksum(0, payload), left = 8; left > 0;
       --left, sum >>= 8U) {
    payload += static_cast<char>(sum);
  }
  return std::nullopt;
}

}  // namespace aofkit
