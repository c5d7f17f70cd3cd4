#pragma once

#include <array>
#include <string>
#include <string_view>
#include <vector>

#include <aofkit/core/units.h>

namespace aofkit {

/// The number in a count or length line.
ByteCount size_in_line(std::string_view line);
/// The words of one command that the scanner has accepted, as views into `bytes`.
void split_command(std::string_view bytes, std::vector<std::string_view>& words);

/// The second word of a whole command that has one, and that the scanner has accepted.
inline std::string_view first_argument(std::string_view command) {
  const char* at = command.data();
  const auto take_number = [&at] {
    std::size_t number = 0;
    for (++at; *at != '\r'; ++at) number = number * 10 + static_cast<std::size_t>(*at - '0');
    at += 2;
    return number;
  };
  take_number();
  const std::size_t name_size = take_number();
  at += name_size + 2;
  const std::size_t size = take_number();
  return {at, size};
}

/// Remembers what has been worked out for a command's name, since a file has few of them.
template <class Value>
class CommandNameCache {
 public:
  /// `name` is not empty.
  template <class WorkOut>
  const Value& of(std::string_view name, const WorkOut& work_out) {
    Known& known = known_[(name.size() + 7 * static_cast<std::size_t>(name.front()) +
                           31 * static_cast<std::size_t>(name[name.size() / 2]) +
                           131 * static_cast<std::size_t>(name.back())) %
                          known_.size()];
    if (!is_same(known.name, name)) known = {std::string{name}, work_out()};
    return known.value;
  }

 private:
  struct Known {
    std::string name;
    Value value{};
  };

  /// A name is too short to be worth a call of `memcmp`.
  static bool is_same(std::string_view left, std::string_view right) {
    if (left.size() != right.size()) return false;
    for (std::size_t at = 0; at < left.size(); ++at) {
      if (left[at] != right[at]) return false;
    }
    return true;
  }

  std::array<Known, 128> known_;
};

}  // namespace aofkit
