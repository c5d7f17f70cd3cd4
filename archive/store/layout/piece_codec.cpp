#include <zstd.h>

#include <aofkit/archive/store/layout/piece_codec.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

// On commands and RDBs it packs about as tightly as the default of 3, in little over half the time.
constexpr int kCompressionLevel = 1;

std::string name_frame(std::string_view name) {
  std::string frame{"\x50\x2A\x4D\x18"};
  for (unsigned byte = 0; byte < 4; ++byte) frame += static_cast<char>(name.size() >> (8 * byte));
  return frame.append(name);
}

std::size_t compressed(std::size_t result) {
  if (ZSTD_isError(result) == 0) return result;
  throw Error(ErrorKind::failed, fmt::format("cannot compress: {}", ZSTD_getErrorName(result)));
}

}  // namespace

ByteCount most_stored_for(ByteCount size) { return size + size / 64 + 128 * kKiB; }

std::string pack_piece(std::string_view name, const File& file, Span span,
                       std::span<const AgeRecipient> recipients, Crc64& crc) {
  const std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context{ZSTD_createCCtx(),
                                                                     ZSTD_freeCCtx};
  if (!context) throw std::bad_alloc{};
  compressed(ZSTD_CCtx_setParameter(context.get(), ZSTD_c_compressionLevel, kCompressionLevel));
  compressed(ZSTD_CCtx_setParameter(context.get(), ZSTD_c_checksumFlag, 1));
  compressed(ZSTD_CCtx_setPledgedSrcSize(context.get(), span.size()));
  std::string stored = name_frame(name);
  // Pages that are never written take no memory.
  stored.reserve(age_size_for(stored.size() + ZSTD_compressBound(span.size()), recipients.size()));
  std::string room(ZSTD_CStreamOutSize(), '\0');
  const auto feed = [&](std::string_view bytes, ZSTD_EndDirective directive) {
    ZSTD_inBuffer input{bytes.data(), bytes.size(), 0};
    for (bool is_done = false; !is_done;) {
      ZSTD_outBuffer output{room.data(), room.size(), 0};
      const std::size_t unflushed =
          compressed(ZSTD_compressStream2(context.get(), &output, &input, directive));
      stored.append(room, 0, output.pos);
      is_done = directive == ZSTD_e_end ? unflushed == 0 : input.pos == input.size;
    }
  };
  read_in_pieces(file, span, [&](std::string_view bytes) {
    crc.add(bytes);
    feed(bytes, ZSTD_e_continue);
  });
  feed({}, ZSTD_e_end);
  if (recipients.empty()) return stored;
  return age_encrypt(std::move(stored), recipients);
}

void unpack_piece(std::string_view name, std::string stored,
                  std::span<const AgeIdentity> identities, std::span<char> bytes) {
  if (!identities.empty()) stored = age_decrypt(std::move(stored), identities);
  const std::string heading = name_frame(name);
  if (!stored.starts_with(heading)) {
    throw Error(ErrorKind::damaged,
                heading.starts_with(stored)
                    ? "it is cut short"
                    : "it does not carry its own name, so it was swapped or altered");
  }
  const std::string_view frame = std::string_view{stored}.substr(heading.size());
  constexpr std::size_t kDescriptorAt = 4;
  const bool has_checksum =
      frame.size() > kDescriptorAt && (static_cast<unsigned char>(frame[kDescriptorAt]) & 4U) != 0;
  if (!has_checksum || ZSTD_findFrameCompressedSize(frame.data(), frame.size()) != frame.size() ||
      ZSTD_decompress(bytes.data(), bytes.size(), frame.data(), frame.size()) != bytes.size()) {
    throw Error(ErrorKind::damaged, "it was altered or cut short, as its compression shows");
  }
}

}  // namespace aofkit
