#pragma once

// Hashes, random bytes and their spellings. All bytes are raw unless a name says otherwise.

#include <optional>
#include <string>
#include <string_view>

namespace aofkit {

std::string sha256(std::string_view bytes);
/// Only for `Content-MD5`.
std::string md5(std::string_view bytes);
/// Only since a server's scripts have no other hash.
std::string sha1(std::string_view bytes);
std::string hmac_sha256(std::string_view key, std::string_view bytes);
/// 32 bytes of HKDF-SHA-256.
std::string derive_key(std::string_view secret, std::string_view salt, std::string_view purpose);
std::string random_bytes(std::size_t count);

std::string hex_of(std::string_view bytes);
/// With padding.
std::string base64_of(std::string_view bytes);
/// Nothing unless it is just what `base64_of` gives.
std::optional<std::string> bytes_of_base64(std::string_view text);

/// Throws unless OpenSSL's call, which returned this, has worked.
void require_openssl(int result);

inline const unsigned char* octets(std::string_view bytes) {
  return reinterpret_cast<const unsigned char*>(bytes.data());
}
inline unsigned char* writable_octets(std::string& bytes) {
  return reinterpret_cast<unsigned char*>(bytes.data());
}

}  // namespace aofkit
