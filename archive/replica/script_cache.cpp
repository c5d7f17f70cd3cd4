#include <array>

#include <openssl/sha.h>

#include <aofkit/archive/replica/script_cache.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {

void ScriptCache::add(std::string_view body) {
  constexpr ByteCount kLimit = 16 * kMiB;
  constexpr ByteCount kOverhead = 200;
  std::array<unsigned char, SHA_DIGEST_LENGTH> sha{};
  SHA1(reinterpret_cast<const unsigned char*>(body.data()), body.size(), sha.data());
  if (size_ > kLimit) *this = {};
  if (bodies_.try_emplace(fmt::format("{:02x}", fmt::join(sha, "")), body).second) {
    size_ += body.size() + kOverhead;
  }
}

const std::string* ScriptCache::find(std::string_view sha) const {
  const auto found = bodies_.find(lower_case(sha));
  return found == bodies_.end() ? nullptr : &found->second;
}

}  // namespace aofkit
