#include <algorithm>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/write/expiry.h>
#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::size_t kCountdownWord = 2;

struct Countdown {
  std::size_t at = kCountdownWord;  ///< The word with the amount.
  TimeUnit unit = TimeUnit::none;
  bool is_option = false;
};

bool counts_down(const OptionFacts& option) {
  return option.takes == Takes::seconds || option.takes == Takes::milliseconds;
}

bool is_restore(const CommandFacts& command) { return command.name.starts_with("restore"); }

std::optional<Countdown> countdown_in(const CommandFacts& command, Words words) {
  if (std::ssize(words) < std::abs(command.arity) ||
      (command.arity > 0 && std::ssize(words) != command.arity)) {
    return std::nullopt;
  }
  for (const UsedOption& option : options_in(command, words)) {
    if (option.facts->name == "absttl") return std::nullopt;
    if (!counts_down(*option.facts)) continue;
    const bool in_seconds = option.facts->takes == Takes::seconds;
    return Countdown{option.at + 1, in_seconds ? TimeUnit::seconds : TimeUnit::milliseconds, true};
  }
  const bool lasts =
      command.countdown == TimeUnit::none || (is_restore(command) && words[kCountdownWord] == "0");
  return lasts ? std::nullopt : std::optional{Countdown{.unit = command.countdown}};
}

std::string deadline_of(const CommandFacts& command, Words words, Countdown countdown,
                        Instant now) {
  // EXPIRE and its kin delete at once where the others refuse.
  const bool may_be_past = !countdown.is_option && command.absolute_form.ends_with("AT");
  const std::string_view amount = words[countdown.at];
  const auto count = parse_number<std::int64_t>(amount);
  std::int64_t deadline = 0;
  if (!count || (*count <= 0 && !may_be_past) ||
      __builtin_mul_overflow(*count, countdown.unit == TimeUnit::seconds ? 1000 : 1, &deadline) ||
      __builtin_add_overflow(deadline, now.time_since_epoch().count(), &deadline)) {
    throw Error(ErrorKind::usage,
                fmt::format("{} is not a valid expiry", config_word(amount.substr(0, 40))));
  }
  return std::to_string(std::max<std::int64_t>(deadline, 0));
}

}  // namespace

bool may_count_down(const CommandFacts& command, std::uint64_t word_count) {
  if (command.countdown != TimeUnit::none) return true;
  return word_count >= static_cast<std::uint64_t>(command.first_option) + 2 &&
         std::ranges::any_of(options_of(command), counts_down);
}

std::optional<std::string> deadline_in(Words words, Instant now) {
  const CommandFacts* const command = find_command(words);
  const auto countdown = command != nullptr ? countdown_in(*command, words) : std::nullopt;
  return countdown ? std::optional{deadline_of(*command, words, *countdown, now)} : std::nullopt;
}

void append_with_absolute_expiry(std::string& out, Words words, Instant now) {
  const CommandFacts* const command = find_command(words);
  const auto countdown = command != nullptr ? countdown_in(*command, words) : std::nullopt;
  if (!countdown) return append_command(out, words);

  const std::string deadline = deadline_of(*command, words, *countdown, now);
  const std::string_view form = command->absolute_form;
  std::vector<std::string_view> absolute{words.begin(), words.end()};
  absolute[countdown->at] = deadline;
  if (form == "SET") {  // SETEX k 10 v
    absolute = {form, words[1], words[3], "PXAT", deadline};
  } else if (is_restore(*command)) {
    absolute.emplace_back("ABSTTL");
  } else if (form.empty()) {  // SET k v EX 10
    absolute[countdown->at - 1] = "PXAT";
  } else if (countdown->is_option) {  // HGETEX k EX 10 FIELDS 1 f
    const auto amount = absolute.begin() + static_cast<std::ptrdiff_t>(countdown->at);
    absolute.erase(amount - 1, amount + 1);
    absolute.insert(absolute.begin() + kCountdownWord, deadline);
  }
  if (!form.empty()) absolute.front() = form;
  append_command(out, absolute);
}

}  // namespace aofkit
