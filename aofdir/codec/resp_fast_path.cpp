#include <bit>
#include <cstring>
#include <utility>

#include <aofkit/aofdir/codec/resp_fast_path.h>

namespace aofkit {
namespace {

/// Every load is of 8 bytes, and a number's line of up to 8 digits takes 11.
constexpr std::ptrdiff_t kLookAhead = 16;

/// Up to 8 characters, the first in the lowest byte.
constexpr std::uint64_t packed(std::string_view text) {
  std::uint64_t word = 0;
  for (std::size_t i = text.size(); i-- > 0;) {
    word = word << 8U | static_cast<unsigned char>(text[i]);
  }
  return word;
}

inline std::uint64_t load(const char* at) {
  std::uint64_t word = 0;
  std::memcpy(&word, at, sizeof word);
  return std::endian::native == std::endian::little ? word : __builtin_bswap64(word);
}

inline bool is_crlf(const char* at) { return (load(at) & 0xFFFFU) == packed("\r\n"); }

/// Reads `<Mark><digits>CRLF`. Returns where it ends, or null.
template <char Mark>
[[gnu::always_inline]] inline const char* read_number(const char* at, std::uint64_t& number) {
  // XOR with the expected shape leaves the digits' values, and zero everywhere else.
  const std::uint64_t word = load(at);
  const auto one = static_cast<std::uint32_t>(word ^ (packed("0\r\n") << 8U | Mark));
  number = std::rotr(one, 8);
  if (number <= 9) return at + 4;

  const std::uint64_t two = word ^ (packed("00\r\n") << 8U | Mark);
  const std::uint64_t tens = (two >> 8U) & 0xFFU;
  const std::uint64_t ones = (two >> 16U) & 0xFFU;
  number = tens * 10 + ones;
  if ((two & 0xFF'FF00'00FFU) == 0 && tens <= 9 && ones <= 9) return at + 5;

  if (*at != Mark) return nullptr;
  const char* digit = at + 1;
  for (number = 0; digit < at + 8 && *digit >= '0' && *digit <= '9'; ++digit) {
    number = number * 10 + static_cast<std::uint64_t>(*digit - '0');
  }
  return digit > at + 1 && is_crlf(digit) ? digit + 2 : nullptr;
}

/// Reads one word that ends at or before `limit`. Returns where it ends, or null.
[[gnu::always_inline]] inline const char* read_word(const char* at, const char* limit,
                                                    std::string_view& word) {
  std::uint64_t size = 0;
  at = read_number<'$'>(at, size);
  if (at == nullptr || static_cast<std::ptrdiff_t>(size) + 2 > limit - at) return nullptr;
  word = {at, size};
  return is_crlf(at + size) ? at + size + 2 : nullptr;
}

/// Reads the count and the name.
[[gnu::always_inline]] inline const char* read_opening(const char* at, const char* limit,
                                                       std::uint64_t& words,
                                                       std::string_view& name) {
  at = read_number<'*'>(at, words);
  return at == nullptr || at > limit || words == 0 ? nullptr : read_word(at, limit, name);
}

[[gnu::always_inline]] inline const char* skip_words(const char* at, const char* limit,
                                                     std::uint64_t count) {
  for (std::string_view word; count > 0 && at != nullptr; --count) at = read_word(at, limit, word);
  return at;
}

/// True for MULTI, EXEC and SELECT in any case, and for few other commands.
inline bool may_steer(std::string_view name) {
  const std::uint64_t start = (load(name.data()) | packed("    ")) & 0xFFFF'FFFFU;
  return start == packed("mult") || start == packed("exec") || start == packed("sele");
}

/// The count and name of the previous command. The next often has the same, and comparing is faster
/// than parsing, where each step waits for the one before.
class KnownOpening {
 public:
  void remember(const char* begin, const char* end) {
    size_ = end - begin;
    const bool fits = size_ <= 16;
    mask_ = fits ? ~std::uint64_t{0} >> (8 * (16 - size_)) : 0;
    first_ = load(begin);
    second_ = fits ? load(begin + 8) & mask_ : 1;
  }

  /// Where it ends, if it is at `at`; otherwise null.
  [[nodiscard]] const char* skip(const char* at, const char* limit) const {
    return load(at) == first_ && (load(at + 8) & mask_) == second_ && size_ <= limit - at
               ? at + size_
               : nullptr;
  }

 private:
  std::ptrdiff_t size_ = 0;
  std::uint64_t first_ = 0;
  std::uint64_t second_ = 1;  // Under an empty mask nothing equals this.
  std::uint64_t mask_ = 0;
};

template <class See>
PlainBytes measure(std::string_view input, See see) {
  if (std::ssize(input) <= kLookAhead) return {};
  const char* const limit = input.end() - kLookAhead;
  const char* at = input.data();
  const char* last = at;
  std::uint64_t commands = 0;
  std::uint64_t words = 0;
  KnownOpening known;
  std::string_view name;
  for (std::uint64_t count = 0;; ++commands, words += count) {
    const char* end = known.skip(at, limit);
    if (end == nullptr) {
      end = read_opening(at, limit, count, name);
      if (end == nullptr || may_steer(name)) break;
      known.remember(at, end);
    }
    end = skip_words(end, limit, count - 1);
    if (end == nullptr) break;
    see(name, count, std::string_view{at, end});
    last = std::exchange(at, end);
  }
  return {commands, words, static_cast<std::size_t>(last - input.data()),
          static_cast<std::size_t>(at - input.data())};
}

}  // namespace

std::optional<WholeCommand> read_whole_command(std::string_view input) {
  if (std::ssize(input) <= kLookAhead) return std::nullopt;
  const char* const limit = input.end() - kLookAhead;
  std::uint64_t words = 0;
  std::string_view name;
  std::string_view argument;
  const char* end = read_opening(input.data(), limit, words, name);
  if (end != nullptr && words > 1) {
    end = skip_words(read_word(end, limit, argument), limit, words - 2);
  }
  if (end == nullptr) return std::nullopt;
  return WholeCommand{words, name, argument, {input.data(), end}, may_steer(name)};
}

PlainBytes measure_plain_commands(std::string_view input, CommandWatch* watch) {
  if (watch == nullptr) return measure(input, [](auto... /*command*/) {});
  return measure(input, [watch](auto... command) { watch->see(command...); });
}

}  // namespace aofkit
