#include <memory>

#include <openssl/err.h>
#include <openssl/evp.h>

#include <aofkit/archive/store/crypto/age_keys.h>
#include <aofkit/archive/store/crypto/bech32.h>
#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/core/error.h>
#include <aofkit/core/text.h>
#include <aofkit/core/text_encoding.h>

namespace aofkit {
namespace {

constexpr std::size_t kCurveKeySize = 32;

using OpenSslKey = std::unique_ptr<EVP_PKEY, decltype(&EVP_PKEY_free)>;

OpenSslKey curve_key(decltype(&EVP_PKEY_new_raw_public_key) make, std::string_view bytes) {
  OpenSslKey key{make(EVP_PKEY_X25519, nullptr, octets(bytes), bytes.size()), EVP_PKEY_free};
  require_openssl(key ? 1 : 0);
  return key;
}

std::string_view fault_of_identity(std::string_view line) {
  if (line.starts_with("age1")) return "is a public key, which cannot decrypt";
  if (line.starts_with("age-encryption.org") || contains(line, "BEGIN AGE ENCRYPTED")) {
    return "is itself encrypted; give it as --identity <(age -d FILE)";
  }
  if (line.starts_with("AGE-SECRET-KEY-1")) return "has a key that was mistyped or cut short";
  return "is no X25519 key of age, which starts with AGE-SECRET-KEY-1; SSH and plugin keys are not "
         "read";
}

}  // namespace

AgeRecipient AgeRecipient::parse(std::string_view text) {
  text = trimmed(text);
  const auto key = from_bech32("age", text);
  if (key && key->size() == kCurveKeySize &&
      AgeIdentity::of(std::string(kCurveKeySize, 'k')).secret_shared_with(*key)) {
    return {*key};
  }
  const bool is_private = contains(lower_case(text), "age-secret-key");
  throw Error(ErrorKind::usage,
              is_private ? "--encrypt-to was given a private key, which must stay off this host"
                         : "--encrypt-to takes an X25519 public key of age, which is age1 and 58 "
                           "more letters; this one is of another kind, or mistyped",
              {.advice = "age-keygen -y KEY-FILE prints the public key"});
}

std::string AgeRecipient::nickname() const { return to_bech32("age", public_key).substr(0, 16); }

AgeIdentity AgeIdentity::of(std::string private_key) {
  std::string public_key(kCurveKeySize, '\0');
  std::size_t size = public_key.size();
  require_openssl(
      EVP_PKEY_get_raw_public_key(curve_key(EVP_PKEY_new_raw_private_key, private_key).get(),
                                  writable_octets(public_key), &size));
  return {std::move(private_key), {std::move(public_key)}};
}

std::optional<std::string> AgeIdentity::secret_shared_with(std::string_view public_key) const {
  const OpenSslKey ours = curve_key(EVP_PKEY_new_raw_private_key, private_key);
  const OpenSslKey theirs = curve_key(EVP_PKEY_new_raw_public_key, public_key);
  const std::unique_ptr<EVP_PKEY_CTX, decltype(&EVP_PKEY_CTX_free)> context{
      EVP_PKEY_CTX_new(ours.get(), nullptr), EVP_PKEY_CTX_free};
  require_openssl(EVP_PKEY_derive_init(context.get()));
  require_openssl(EVP_PKEY_derive_set_peer(context.get(), theirs.get()));
  std::string secret(kCurveKeySize, '\0');
  std::size_t size = secret.size();
  if (EVP_PKEY_derive(context.get(), writable_octets(secret), &size) > 0) return secret;
  ERR_clear_error();
  return std::nullopt;
}

std::vector<AgeIdentity> parse_identities(std::string_view bytes, const Path& file) {
  std::vector<AgeIdentity> identities;
  for (const NumberedLine& line : setting_lines(bytes)) {
    // age-keygen says this on stderr, which people save along with the key.
    if (line.text.starts_with("Public key: ")) continue;
    auto key = from_bech32("age-secret-key-", line.text);
    if (!key || key->size() != kCurveKeySize) {
      throw Error(ErrorKind::usage, std::string{fault_of_identity(line.text)},
                  {.file = file, .line = line.number});
    }
    identities.push_back(AgeIdentity::of(std::move(*key)));
  }
  if (identities.empty()) throw Error(ErrorKind::usage, "holds no private key", {.file = file});
  return identities;
}

}  // namespace aofkit
