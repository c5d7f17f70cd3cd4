#include <cstdlib>

#include <aofkit/aofdir/codec/read_window.h>
#include <aofkit/aofdir/server/commands.h>
#include <aofkit/aofdir/startup/damaged_start.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

enum class LoadEnd { whole, cut_short, bad_format, failure };

/// Takes bytes as a server's loader does: it looks at the first byte of a line and at the number
/// after it, and never at the two bytes that end a word.
class LooseReader {
 public:
  LooseReader(const File& file, Span span)
      : window_(file, span), at_(span.begin), end_(span.end), last_whole_(span.begin) {}

  LoadEnd read() {
    while (at_ < end_) {
      const std::string head = line();
      if (head.starts_with('#')) continue;
      if (const auto stop = read_command(head)) return *stop;
      last_whole_ = at_;
    }
    return in_transaction_ ? LoadEnd::cut_short : LoadEnd::whole;
  }

  [[nodiscard]] ByteCount unread() const { return end_ - last_whole_; }

 private:
  static constexpr std::size_t kLongestLine = 1023;
  // A server asks for the memory first, and dies if it is not to be had.
  static constexpr std::int64_t kLargestAllocation = 4LL << 30U;

  std::string take(std::size_t most, bool ends_at_newline) {
    std::string bytes;
    while (bytes.size() < most && at_ < end_ && !(ends_at_newline && bytes.ends_with('\n'))) {
      std::string_view piece = window_.from(at_).substr(0, most - bytes.size());
      if (piece.empty()) end_ = at_;
      if (const std::size_t newline = piece.find('\n'); ends_at_newline && newline < piece.size()) {
        piece = piece.substr(0, newline + 1);
      }
      bytes += piece;
      at_ += piece.size();
    }
    return bytes;
  }

  std::string line() { return take(kLongestLine, true); }

  static std::int64_t number_in(const std::string& line) {
    return std::strtoll(line.c_str() + 1, nullptr, 10);
  }

  std::optional<LoadEnd> read_command(const std::string& head) {
    if (!head.starts_with('*')) return LoadEnd::bad_format;
    if (head.size() == 1 || head[1] == '\0') {
      return head.size() < kLongestLine && !head.ends_with('\n') ? LoadEnd::cut_short
                                                                 : LoadEnd::failure;
    }
    const std::int64_t words = number_in(head);
    if (words < 1) return LoadEnd::bad_format;
    if (words > kLargestAllocation / 8) return LoadEnd::failure;
    std::string name;

    for (std::int64_t index = 0; index < words; ++index) {
      if (at_ == end_) return LoadEnd::cut_short;
      const std::string length = line();
      if (!length.starts_with('$')) return LoadEnd::bad_format;
      const std::int64_t size = number_in(length);
      if (size < 0 || size > kLargestAllocation) return LoadEnd::failure;
      if (end_ - at_ < static_cast<ByteCount>(size) + 2) return LoadEnd::cut_short;
      const Offset word_end = at_ + static_cast<ByteCount>(size);
      if (index == 0) name = take(std::min(word_end - at_, kLongestLine), false);
      at_ = word_end;
      is_well_formed_ = take(2, false) == "\r\n" && is_well_formed_;
    }
    // Until something is malformed, an unknown name may be a module's.
    const CommandFacts* const command = find_command(name);
    if (is_too_short(static_cast<std::uint64_t>(words), command) ||
        (!is_well_formed_ && command == nullptr && !has_subcommands(name))) {
      return LoadEnd::failure;
    }
    if (equals_ignoring_case(name, "multi")) in_transaction_ = true;
    if (equals_ignoring_case(name, "exec")) in_transaction_ = false;
    return std::nullopt;
  }

  ReadWindow window_;
  Offset at_;
  Offset end_;
  Offset last_whole_;
  bool in_transaction_ = false;
  bool is_well_formed_ = true;
};

}  // namespace

bool loads_despite_damage(const Part& part, const Examination& found,
                          const KnownSettings& settings) {
  if (found.has_bad_rdb()) return false;
  const auto file = part.open();
  LooseReader reader{*file, {found.sound_end(), part.end()}};
  switch (reader.read()) {
    case LoadEnd::whole: return true;
    case LoadEnd::cut_short: return found.is_last && settings.cuts_torn_end;
    case LoadEnd::bad_format: return found.is_last && reader.unread() < settings.corrupt_tail_limit;
    case LoadEnd::failure: break;
  }
  return false;
}

}  // namespace aofkit
