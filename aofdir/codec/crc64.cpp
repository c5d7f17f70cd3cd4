#include <aofkit/aofdir/codec/crc64.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

// Debian ships ISA-L only as a shared library, so the static build has the slower Boost.CRC.
#ifdef AOFKIT_STATIC
#include <boost/crc.hpp>
#else
#include <isa-l/crc64.h>
#endif

namespace aofkit {

Crc64& Crc64::add(std::string_view bytes) {
#ifdef AOFKIT_STATIC
  std::uint64_t unreflected = 0;
  for (unsigned bit = 0; bit < 64; ++bit) unreflected |= ((value_ >> bit) & 1U) << (63 - bit);
  boost::crc_optimal<64, 0xAD93D23594C935A9, 0, 0, true, true> crc{unreflected};
  crc.process_bytes(bytes.data(), bytes.size());
  value_ = crc.checksum();
#else
  const auto* const data = reinterpret_cast<const unsigned char*>(bytes.data());
  value_ = ~crc64_jones_refl(~value_, data, bytes.size());
#endif
  return *this;
}

Crc64& Crc64::add(const File& file, Span span, const Progress& progress) {
  ByteCount done = 0;
  read_in_pieces(file, span, [&](std::string_view piece) {
    add(piece);
    if (progress) progress(done += piece.size(), span.size());
  });
  return *this;
}

std::string Crc64::text() const { return fmt::format("{:016x}", value_); }

std::optional<Crc64> Crc64::from_text(std::string_view text) {
  const auto value = parse_number<std::uint64_t>(text, 16);
  return value ? std::optional{Crc64{*value}} : std::nullopt;
}

}  // namespace aofkit
