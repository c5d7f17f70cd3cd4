#pragma once

// The content of a piece: a skippable zstd frame with its own name, so that it cannot stand in
// for another; one zstd frame with a checksum; and, with recipients, age around both.

#include <aofkit/aofdir/codec/crc64.h>
#include <aofkit/archive/store/crypto/age.h>

namespace aofkit {

/// The most that a piece of this many bytes can take up in a store.
ByteCount most_stored_for(ByteCount size);

/// The bytes that it reads are added to `crc`.
std::string pack_piece(std::string_view name, const File& file, Span span,
                       std::span<const AgeRecipient> recipients, Crc64& crc);

/// Fills `bytes` exactly, or throws a `damaged` Error. With no identities it is taken to be plain.
void unpack_piece(std::string_view name, std::string stored,
                  std::span<const AgeIdentity> identities, std::span<char> bytes);

}  // namespace aofkit
