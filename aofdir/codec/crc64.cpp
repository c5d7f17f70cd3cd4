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
namespace {

constexpr std::uint64_t kJones = 0xAD93D23594C935A9;
constexpr std::uint64_t kEcma = 0x42F0E1EBA9EA3693;

constexpr std::uint64_t reflected(std::uint64_t bits) {
  std::uint64_t mirror = 0;
  for (unsigned bit = 0; bit < 64; ++bit) mirror |= ((bits >> bit) & 1U) << (63 - bit);
  return mirror;
}

/// Carries on a reflected CRC's register, with no inversion at either end.
template <std::uint64_t Polynomial>
std::uint64_t extend_register(std::uint64_t state, std::string_view bytes) {
#ifdef AOFKIT_STATIC
  boost::crc_optimal<64, Polynomial, 0, 0, true, true> crc{reflected(state)};
  crc.process_bytes(bytes.data(), bytes.size());
  return crc.checksum();
#else
  const auto extend = Polynomial == kJones ? crc64_jones_refl : crc64_ecma_refl;
  return ~extend(~state, reinterpret_cast<const unsigned char*>(bytes.data()), bytes.size());
#endif
}

/// In a reflected register the highest bit stands for the lowest power of x.
constexpr std::uint64_t kOne = std::uint64_t{1} << 63U;

/// Of two polynomials, modulo the RDB's.
std::uint64_t product(std::uint64_t left, std::uint64_t right) {
  constexpr std::uint64_t kModulus = reflected(kJones);
  std::uint64_t sum = 0;
  for (; left != 0; left <<= 1U) {
    if ((left & kOne) != 0) sum ^= right;
    right = (right >> 1U) ^ ((right & 1U) != 0 ? kModulus : 0);
  }
  return sum;
}

}  // namespace

std::uint64_t join_rdb_checksums(std::uint64_t first, std::uint64_t second, ByteCount second_size) {
  // The sum is linear, and each byte that follows multiplies it by x to the eighth.
  for (std::uint64_t power = kOne >> 8U; second_size > 0; second_size >>= 1U) {
    if ((second_size & 1U) != 0) first = product(first, power);
    power = product(power, power);
  }
  return first ^ second;
}

std::uint64_t extend_rdb_checksum(std::uint64_t checksum, std::string_view bytes) {
  return extend_register<kJones>(checksum, bytes);
}

Crc64& Crc64::add(std::string_view bytes) {
  value_ = ~extend_register<kEcma>(~value_, bytes);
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
