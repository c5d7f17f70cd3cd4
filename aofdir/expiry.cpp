#include <vector>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/expiry.h>
#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

using WordSpan = std::span<const std::string_view>;

std::string deadline_of(std::string_view amount, bool in_seconds, bool may_be_past, Instant now) {
  const auto count = parse_number<std::int64_t>(amount);
  std::int64_t deadline = 0;
  if (!count || (*count <= 0 && !may_be_past) ||
      __builtin_mul_overflow(*count, in_seconds ? 1000 : 1, &deadline) ||
      __builtin_add_overflow(deadline, now.time_since_epoch().count(), &deadline)) {
    throw Error(ErrorKind::usage,
                fmt::format("{} is not a valid expiry", config_word(amount.substr(0, 40))));
  }
  return std::to_string(std::max<std::int64_t>(deadline, 0));
}

/// The index of the `EX` or `PX` among the options from `first` on, or 0.
std::size_t find_relative_option(WordSpan words, std::size_t first) {
  for (std::size_t i = first; i + 1 < words.size(); ++i) {
    if (equals_ignoring_case(words[i], "ex") || equals_ignoring_case(words[i], "px")) return i;
    if (equals_ignoring_case(words[i].substr(0, 2), "if")) ++i;  // IFEQ and its kin take a value.
  }
  return 0;
}

}  // namespace

void append_with_absolute_expiry(std::string& out, WordSpan words, Instant now) {
  const auto is = [words](std::string_view name) {
    return equals_ignoring_case(words.front(), name);
  };
  const std::size_t option =
      is("set") || is("getex") ? find_relative_option(words, is("set") ? 3 : 2) : 0;
  std::string deadline;
  std::vector<std::string_view> absolute;
  if ((is("expire") || is("pexpire")) && words.size() >= 3) {
    deadline = deadline_of(words[2], is("expire"), true, now);
    absolute = {"PEXPIREAT", words[1], deadline};
    absolute.insert(absolute.end(), words.begin() + 3, words.end());
  } else if ((is("setex") || is("psetex")) && words.size() == 4) {
    deadline = deadline_of(words[2], is("setex"), false, now);
    absolute = {"SET", words[1], words[3], "PXAT", deadline};
  } else if (option != 0) {
    deadline =
        deadline_of(words[option + 1], equals_ignoring_case(words[option], "ex"), false, now);
    absolute.assign(words.begin(), words.end());
    absolute[option] = "PXAT";
    absolute[option + 1] = deadline;
    if (is("getex")) absolute = {"PEXPIREAT", words[1], deadline};
  }
  append_command(out, absolute.empty() ? words : absolute);
}

}  // namespace aofkit
