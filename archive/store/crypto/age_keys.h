#pragma once

// The X25519 keys of age. No Error from here quotes a key.

#include <optional>
#include <string>
#include <vector>

#include <aofkit/core/units.h>

namespace aofkit {

struct AgeRecipient {
  std::string public_key;

  /// From `age1...`. Throws a usage Error.
  static AgeRecipient parse(std::string_view text);
  /// The start of its text: enough to tell it from others, and too little to encrypt to.
  [[nodiscard]] std::string nickname() const;
};

struct AgeIdentity {
  std::string private_key;
  AgeRecipient recipient;

  static AgeIdentity of(std::string private_key);
  /// Nothing for a point of low order, which would give a secret that everyone knows.
  [[nodiscard]] std::optional<std::string> secret_shared_with(std::string_view public_key) const;
};

/// The keys in a file as `age-keygen` writes it. Throws a usage Error if there is none.
std::vector<AgeIdentity> parse_identities(std::string_view bytes, const Path& file);

}  // namespace aofkit
