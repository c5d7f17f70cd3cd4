#include <algorithm>
#include <array>
#include <cstring>
#include <memory>

#include <openssl/crypto.h>
#include <openssl/evp.h>

#include <aofkit/archive/store/crypto/age.h>
#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::string_view kAgeIntro = "age-encryption.org/v1";
constexpr std::size_t kFileKeySize = 16;
constexpr std::size_t kPayloadSaltSize = 16;
constexpr std::size_t kTagSize = 16;
constexpr std::size_t kAgeChunk = 64 * kKiB;
constexpr std::size_t kStanzaWidth = 64;
constexpr std::size_t kLongestAgeHeader = 64 * kKiB;

[[noreturn]] void reject_age(std::string cause) {
  throw Error(ErrorKind::damaged, std::move(cause));
}

/// ChaCha20-Poly1305 in place, with the tag right after the bytes.
class ChunkCipher {
 public:
  explicit ChunkCipher(std::string key) : key_(std::move(key)) {
    require_openssl(context_ ? 1 : 0);
  }

  void seal(unsigned char* bytes, std::size_t size, std::uint64_t number, bool is_last) {
    run(bytes, size, number, is_last, true);
    int rest = 0;
    require_openssl(EVP_CipherFinal_ex(context_.get(), bytes + size, &rest));
    require_openssl(
        EVP_CIPHER_CTX_ctrl(context_.get(), EVP_CTRL_AEAD_GET_TAG, kTagSize, bytes + size));
  }

  bool open(unsigned char* bytes, std::size_t size, std::uint64_t number, bool is_last) {
    run(bytes, size, number, is_last, false);
    require_openssl(
        EVP_CIPHER_CTX_ctrl(context_.get(), EVP_CTRL_AEAD_SET_TAG, kTagSize, bytes + size));
    int rest = 0;
    return EVP_CipherFinal_ex(context_.get(), bytes + size, &rest) > 0;
  }

 private:
  void run(unsigned char* bytes, std::size_t size, std::uint64_t number, bool is_last, bool seals) {
    std::array<unsigned char, 12> nonce{};
    nonce.back() = is_last ? 1 : 0;
    for (std::size_t place = nonce.size() - 2; number > 0; --place, number >>= 8U) {
      nonce.at(place) = static_cast<unsigned char>(number);
    }
    require_openssl(EVP_CipherInit_ex(context_.get(), EVP_chacha20_poly1305(), nullptr,
                                      octets(key_), nonce.data(), seals ? 1 : 0));
    int done = 0;
    require_openssl(EVP_CipherUpdate(context_.get(), bytes, &done, bytes, static_cast<int>(size)));
  }

  std::string key_;
  std::unique_ptr<EVP_CIPHER_CTX, decltype(&EVP_CIPHER_CTX_free)> context_{EVP_CIPHER_CTX_new(),
                                                                           EVP_CIPHER_CTX_free};
};

std::string unpadded_base64(std::string_view bytes) {
  std::string text = base64_of(bytes);
  std::erase(text, '=');
  return text;
}

std::string header_bytes(std::string_view text) {
  std::string padded{text};
  padded.append((4 - text.size() % 4) % 4, 'A');
  std::string bytes(padded.size(), '\0');
  EVP_DecodeBlock(writable_octets(bytes), octets(padded), static_cast<int>(padded.size()));
  bytes.resize(text.size() * 3 / 4);
  if (unpadded_base64(bytes) != text) reject_age("its age header has broken base64");
  return bytes;
}

ChunkCipher wrapping_cipher(std::string_view secret, const std::string& share,
                            const AgeRecipient& recipient) {
  return ChunkCipher{
      derive_key(secret, share + recipient.public_key, "age-encryption.org/v1/X25519")};
}

std::string header_mac(std::string_view file_key, std::string_view header) {
  return hmac_sha256(derive_key(file_key, "", "header"), header);
}

std::string header_for(const std::string& file_key, std::span<const AgeRecipient> recipients) {
  std::string header = std::string{kAgeIntro} + '\n';
  for (const AgeRecipient& recipient : recipients) {
    const AgeIdentity ephemeral = AgeIdentity::of(random_bytes(32));
    const std::string& share = ephemeral.recipient.public_key;
    std::string body = file_key + std::string(kTagSize, '\0');
    wrapping_cipher(ephemeral.secret_shared_with(recipient.public_key).value(), share, recipient)
        .seal(writable_octets(body), kFileKeySize, 0, false);
    header += fmt::format("-> X25519 {}\n{}\n", unpadded_base64(share), unpadded_base64(body));
  }
  header += "---";
  return fmt::format("{} {}\n", header, unpadded_base64(header_mac(file_key, header)));
}

std::optional<std::string> unwrapped_key(const std::string& share, const std::string& body,
                                         std::span<const AgeIdentity> identities) {
  if (share.size() != 32 || body.size() != kFileKeySize + kTagSize) {
    reject_age("its age header has a key of the wrong size");
  }
  for (const AgeIdentity& identity : identities) {
    const auto secret = identity.secret_shared_with(share);
    if (!secret) reject_age("its age header has a key that hides nothing");
    std::string key = body;
    if (wrapping_cipher(*secret, share, identity.recipient)
            .open(writable_octets(key), kFileKeySize, 0, false)) {
      return key.substr(0, kFileKeySize);
    }
  }
  return std::nullopt;
}

struct OpenedHeader {
  std::string file_key;
  std::size_t size = 0;
};

OpenedHeader open_header(std::string_view file, std::span<const AgeIdentity> identities) {
  file = file.substr(0, kLongestAgeHeader);
  std::size_t at = 0;
  const auto next_line = [&] {
    const std::size_t end = file.find('\n', at);
    if (end == std::string_view::npos) reject_age("its age header does not end");
    const std::size_t begin = std::exchange(at, end + 1);
    return file.substr(begin, end - begin);
  };
  if (!file.starts_with(kAgeIntro) || next_line() != kAgeIntro) {
    reject_age("it does not start as an age file does");
  }
  std::optional<std::string> file_key;
  std::string_view line = next_line();
  for (; line.starts_with("-> "); line = next_line()) {
    const auto words = split(line.substr(3), ' ');
    std::string text;
    for (std::string_view piece; text.empty() || piece.size() == kStanzaWidth;) {
      piece = next_line();
      if (piece.size() > kStanzaWidth) reject_age("its age header has a line that is too long");
      if (piece.empty()) break;
      text += piece;
    }
    const std::string body = header_bytes(text);
    if (words.front() != "X25519" || file_key) continue;
    file_key = unwrapped_key(words.size() == 2 ? header_bytes(words.back()) : "", body, identities);
  }
  if (!line.starts_with("--- ")) reject_age("its age header is malformed");
  if (!file_key) reject_age("no key that was given opens it");
  const std::string mac = header_bytes(line.substr(4));
  const std::string expected = header_mac(*file_key, file.substr(0, at - line.size() + 2));
  if (mac.size() != expected.size() ||
      CRYPTO_memcmp(mac.data(), expected.data(), mac.size()) != 0) {
    reject_age("its age header was altered");
  }
  return {*file_key, at};
}

std::size_t chunks_for(std::size_t plain_size) {
  return std::max<std::size_t>((plain_size + kAgeChunk - 1) / kAgeChunk, 1);
}

}  // namespace

std::size_t age_size_for(std::size_t plain_size, std::size_t recipients) {
  constexpr std::size_t kBareHeader = 70;
  constexpr std::size_t kStanza = 98;
  return kBareHeader + kStanza * recipients + kPayloadSaltSize + plain_size +
         chunks_for(plain_size) * kTagSize;
}

std::string age_encrypt(std::string bytes, std::span<const AgeRecipient> recipients) {
  const std::string file_key = random_bytes(kFileKeySize);
  const std::string salt = random_bytes(kPayloadSaltSize);
  const std::string head = header_for(file_key, recipients) + salt;
  ChunkCipher cipher{derive_key(file_key, salt, "payload")};
  const std::size_t plain_size = bytes.size();
  const std::size_t chunks = chunks_for(plain_size);
  bytes.resize(head.size() + plain_size + chunks * kTagSize);
  // From the last one back, since each moves towards the end.
  for (std::size_t chunk = chunks; chunk-- > 0;) {
    const std::size_t size = std::min(kAgeChunk, plain_size - chunk * kAgeChunk);
    unsigned char* const place =
        writable_octets(bytes) + head.size() + chunk * (kAgeChunk + kTagSize);
    std::memmove(place, bytes.data() + chunk * kAgeChunk, size);
    cipher.seal(place, size, chunk, chunk + 1 == chunks);
  }
  std::ranges::copy(head, bytes.begin());
  return bytes;
}

std::string age_decrypt(std::string file, std::span<const AgeIdentity> identities) {
  const OpenedHeader header = open_header(file, identities);
  if (file.size() < header.size + kPayloadSaltSize + kTagSize) reject_age("it is cut short");
  ChunkCipher cipher{
      derive_key(header.file_key, file.substr(header.size, kPayloadSaltSize), "payload")};
  std::size_t plain_size = 0;
  for (std::size_t at = header.size + kPayloadSaltSize, chunk = 0; at < file.size(); ++chunk) {
    const std::size_t sealed = std::min(kAgeChunk + kTagSize, file.size() - at);
    const bool holds_enough = sealed > kTagSize || chunk == 0;
    if (!holds_enough || !cipher.open(writable_octets(file) + at, sealed - kTagSize, chunk,
                                      at + sealed == file.size())) {
      reject_age("it was altered or cut short, as its encryption shows");
    }
    std::memmove(file.data() + plain_size, file.data() + at, sealed - kTagSize);
    plain_size += sealed - kTagSize;
    at += sealed;
  }
  file.resize(plain_size);
  return file;
}

}  // namespace aofkit
