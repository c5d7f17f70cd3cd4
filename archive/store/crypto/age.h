#pragma once

// The age v1 file format, for X25519 recipients: https://age-encryption.org/v1

#include <span>

#include <aofkit/archive/store/crypto/age_keys.h>

namespace aofkit {

/// Works in the memory of `bytes`, if that has room for `age_size_for` them.
std::string age_encrypt(std::string bytes, std::span<const AgeRecipient> recipients);
std::size_t age_size_for(std::size_t plain_size, std::size_t recipients);

/// Works in the memory of `file`. Throws a `damaged` Error unless every byte is authentic.
std::string age_decrypt(std::string file, std::span<const AgeIdentity> identities);

}  // namespace aofkit
