#include <algorithm>

#include <aofkit/aofdir/codec/crc64.h>
#include <aofkit/aofdir/codec/read_window.h>
#include <aofkit/aofdir/codec/resp_scanner.h>
#include <aofkit/aofdir/convert/line_ends.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

// A word is held in memory to be proven, and a wrong length can claim any size.
constexpr ByteCount kLargestProvenWord = 8 * kMiB;

/// Returns whether there was an LF, and each had a CR before it.
bool remove_added_crs(const File& file, Offset end, const Sink& sink) {
  ReadWindow window{file, {Offset{0}, end}};
  BufferedWriter out{sink};
  bool has_any = false;
  for (Offset at; at < end;) {
    std::string_view bytes = window.from(at);
    if (bytes.empty() || bytes.starts_with('\n')) return false;
    const std::size_t lf = bytes.find('\n');
    if (lf != std::string_view::npos && bytes[lf - 1] != '\r') return false;
    const bool ends_between = lf == std::string_view::npos && bytes.ends_with('\r') &&
                              read_bytes(file, at + bytes.size(), 1) == "\n";
    const bool has_line_end = ends_between || lf != std::string_view::npos;
    if (has_line_end) bytes = bytes.substr(0, std::min(lf, bytes.size()) - 1);
    out.write(bytes);
    if (has_line_end) out.write("\n");
    at += bytes.size() + (has_line_end ? 2 : 0);
    has_any = has_any || has_line_end;
  }
  out.flush();
  return has_any;
}

std::string replaced(std::string_view text, std::string_view old_piece,
                     std::string_view new_piece) {
  std::string result;
  for (std::size_t at = 0; (at = text.find(old_piece)) != std::string_view::npos;
       text.remove_prefix(at + old_piece.size())) {
    result.append(text.substr(0, at)).append(new_piece);
  }
  return result.append(text);
}

/// Reads commands whose line ends were changed in one way, and writes them as they were.
class CommandMender {
 public:
  CommandMender(const File& file, Span span, LineEndChange change, const Sink& sink)
      : window_(file, span), span_(span), change_(change), out_(sink) {
    if (change != LineEndChange::cr_added_once) {
      line_end_ = change == LineEndChange::cr_added ? "\r\r\n" : "\n";
    }
  }

  /// Returns whether all of it is whole commands, of which some had to change.
  bool run(const Progress& progress) {
    for (std::uint64_t count = 0; span_.size() > 0; ++count) {
      if (progress && count % 10'000 == 0) progress(span_.begin.value(), span_.end.value());
      const auto line = take_line();
      if (line && line->starts_with('#')) continue;
      const std::uint64_t words = number_after('*', line).value_or(0);
      if (words == 0) return false;
      for (std::uint64_t left = words; left > 0; --left) {
        const auto size = number_after('$', take_line());
        if (!size || *size > kLargestProvenWord) return false;
        const auto word = take_word(*size, left > 1 ? "$" : "*#");
        if (!word || (left == words && !pairs_up(*word))) return false;
      }
      has_commands_ = true;
    }
    out_.flush();
    return has_commands_ && !in_transaction_ &&
           (has_changed_ || change_ != LineEndChange::cr_added_once);
  }

 private:
  static std::optional<std::uint64_t> number_after(char mark,
                                                   const std::optional<std::string>& line) {
    return line && line->starts_with(mark)
               ? parse_number<std::uint64_t>(std::string_view{*line}.substr(1))
               : std::nullopt;
  }

  bool pairs_up(std::string_view name) {
    const bool opens = equals_ignoring_case(name, "multi");
    return (!opens && !equals_ignoring_case(name, "exec")) ||
           std::exchange(in_transaction_, opens) != opens;
  }

  std::string peek(Offset at, ByteCount size) {
    std::string bytes;
    for (std::string_view piece;
         bytes.size() < size && !(piece = window_.from(at + bytes.size())).empty();) {
      bytes += piece.substr(0, size - bytes.size());
    }
    return bytes;
  }

  std::optional<std::string> take_line() {
    std::string line = peek(span_.begin, peek(span_.begin, 1) == "#" ? kMaxAnnotationSize : 32);
    const std::size_t size = line.find_first_of("\r\n");
    if (size == std::string::npos || line.compare(size, line_end_.size(), line_end_) != 0) {
      return std::nullopt;
    }
    line.resize(size);
    span_.begin += size + line_end_.size();
    out_.write(line + "\r\n");
    return line;
  }

  /// Whether a word can end here: a line end follows, and then one of `next` or nothing.
  [[nodiscard]] bool may_end_at(std::string_view bytes, std::size_t at,
                                std::string_view next) const {
    const std::string_view rest = bytes.substr(std::min(at, bytes.size()));
    if (!rest.starts_with(line_end_)) return false;
    if (rest.size() == line_end_.size()) return next != "$";
    return contains(next, rest.substr(line_end_.size(), 1));
  }

  /// Of the LFs in a word, `changed` gained or lost a CR. Only none or all says which.
  std::optional<std::string> take_word(ByteCount size, std::string_view next) {
    const bool shrank = change_ == LineEndChange::cr_removed;
    const std::string bytes = peek(span_.begin, (shrank ? size : 2 * size) + line_end_.size() + 1);
    std::optional<std::string> original;
    std::size_t taken = 0;
    ByteCount lfs = 0;
    for (std::size_t at = 0; at < bytes.size() && at <= size + lfs;
         lfs += bytes[at++] == '\n' ? 1U : 0U) {
      const ByteCount changed = shrank ? size - at : at - size;  // Absurd on the wrong side.
      const bool fits = change_ == LineEndChange::cr_added ? changed == lfs : changed <= lfs;
      if (!fits || !may_end_at(bytes, at, next)) continue;
      if (original || (changed != 0 && changed != lfs)) return std::nullopt;
      const std::string_view word = std::string_view{bytes}.substr(0, taken = at);
      // A torn value with commands after it can have the right length by chance.
      if (changed != 0 && change_ != LineEndChange::cr_added && contains(word, "\n$")) {
        return std::nullopt;
      }
      original = changed == 0 ? std::string{word}
                              : replaced(word, shrank ? "\n" : "\r\n", shrank ? "\r\n" : "\n");
    }
    if (!original || original->size() != size) return std::nullopt;
    has_changed_ = has_changed_ || taken != size;
    span_.begin += taken + line_end_.size();
    out_.write(*original);
    out_.write("\r\n");
    return original;
  }

  ReadWindow window_;
  Span span_;
  LineEndChange change_;
  std::string_view line_end_ = "\r\n";
  BufferedWriter out_;
  bool has_commands_ = false;
  bool has_changed_ = false;
  bool in_transaction_ = false;
};

}  // namespace

std::optional<LineEndChange> proven_change(const Part& part, Offset sound_end,
                                           const Progress& progress) {
  const auto file = part.open();
  if (part.format == PartFormat::rdb) {
    // Every whole RDB sums to zero. One that was cut or changed in any other way does not.
    std::uint64_t checksum = 0;
    const bool had_crs = remove_added_crs(*file, part.end(), [&checksum](std::string_view bytes) {
      checksum = extend_rdb_checksum(checksum, bytes);
    });
    return had_crs && checksum == 0 ? std::optional{LineEndChange::cr_added} : std::nullopt;
  }
  for (const LineEndChange change :
       {LineEndChange::cr_removed, LineEndChange::cr_added, LineEndChange::cr_added_once}) {
    // The first two change every line, and so leave no sound start.
    if (sound_end > Offset{0} && change != LineEndChange::cr_added_once) continue;
    if (CommandMender{*file, {sound_end, part.end()}, change, [](std::string_view /*bytes*/) {}}
            .run(progress)) {
      return change;
    }
  }
  return std::nullopt;
}

void undo_change(const Part& part, LineEndChange change, const Sink& sink,
                 const Progress& progress) {
  const auto file = part.open();
  const bool is_whole =
      part.format == PartFormat::rdb
          ? remove_added_crs(*file, part.end(), sink)
          : CommandMender{*file, {Offset{0}, part.end()}, change, sink}.run(progress);
  if (!is_whole) {
    throw Error(ErrorKind::failed, "the file changed while it was being read", {.file = part.path});
  }
}

}  // namespace aofkit
