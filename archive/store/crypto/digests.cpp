#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>

#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/core/error.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

constexpr std::size_t kSha256Size = 32;

std::string digest_of(std::string_view bytes, const EVP_MD* kind, std::size_t size) {
  std::string digest(size, '\0');
  require_openssl(
      EVP_Digest(bytes.data(), bytes.size(), writable_octets(digest), nullptr, kind, nullptr));
  return digest;
}

}  // namespace

void require_openssl(int result) {
  if (result > 0) return;
  const char* const reason = ERR_reason_error_string(ERR_get_error());
  throw Error(ErrorKind::failed,
              fmt::format("OpenSSL failed: {}", reason != nullptr ? reason : "it gives no reason"));
}

std::string sha256(std::string_view bytes) { return digest_of(bytes, EVP_sha256(), kSha256Size); }

std::string md5(std::string_view bytes) { return digest_of(bytes, EVP_md5(), 16); }

std::string sha1(std::string_view bytes) { return digest_of(bytes, EVP_sha1(), 20); }

std::string hmac_sha256(std::string_view key, std::string_view bytes) {
  std::string mac(kSha256Size, '\0');
  const bool worked =
      HMAC(EVP_sha256(), key.empty() ? "" : key.data(), static_cast<int>(key.size()), octets(bytes),
           bytes.size(), writable_octets(mac), nullptr) != nullptr;
  require_openssl(worked ? 1 : 0);
  return mac;
}

std::string derive_key(std::string_view secret, std::string_view salt, std::string_view purpose) {
  // One block of output is all that is asked for, so the expansion has one round.
  return hmac_sha256(hmac_sha256(salt, secret), std::string{purpose} + '\1');
}

std::string random_bytes(std::size_t count) {
  std::string bytes(count, '\0');
  require_openssl(RAND_bytes(writable_octets(bytes), static_cast<int>(count)));
  return bytes;
}

std::string hex_of(std::string_view bytes) {
  return fmt::format("{:02x}", fmt::join(octets(bytes), octets(bytes) + bytes.size(), ""));
}

std::string base64_of(std::string_view bytes) {
  std::string text((bytes.size() + 2) / 3 * 4 + 1, '\0');
  EVP_EncodeBlock(writable_octets(text), octets(bytes), static_cast<int>(bytes.size()));
  text.pop_back();
  return text;
}

std::optional<std::string> bytes_of_base64(std::string_view text) {
  std::string bytes(text.size(), '\0');
  const int size =
      EVP_DecodeBlock(writable_octets(bytes), octets(text), static_cast<int>(text.size()));
  const std::size_t padding = text.size() - (text.find_last_not_of('=') + 1);
  if (size < 0 || static_cast<std::size_t>(size) < padding) return std::nullopt;
  bytes.resize(static_cast<std::size_t>(size) - padding);
  return base64_of(bytes) == text ? std::optional{bytes} : std::nullopt;
}

}  // namespace aofkit
