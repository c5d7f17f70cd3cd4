#include <aofkit/aofdir/scan/damage_map.h>
#include <aofkit/aofdir/server/commands.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

// Probes jump about, so a large window would mostly be read for nothing.
constexpr std::size_t kProbeWindow = 2 * kKiB;
constexpr std::uint64_t kEffortPerByte = 10;

/// Whether `bytes` could be, or be cut from, `*<digits>CRLF$`.
bool may_open_command(std::string_view bytes) {
  const std::size_t digits_end = bytes.substr(0, 24).find_first_not_of("0123456789", 1);
  if (digits_end == std::string_view::npos) return bytes.size() < 24;
  return digits_end > 1 && std::string_view{"\r\n$"}.starts_with(bytes.substr(digits_end, 3));
}

}  // namespace

CommandSearch::CommandSearch(const File& file, Offset end)
    : window_(file, {Offset{0}, end}, 64 * kKiB),
      probe_(file, {Offset{0}, end}, kProbeWindow),
      allowance_(kMiB + end.value() * kEffortPerByte) {}

std::optional<Offset> CommandSearch::next_candidate(Offset from) {
  for (std::string_view bytes; !(bytes = window_.from(from)).empty(); from += bytes.size()) {
    for (std::size_t star = 0; (star = bytes.find('*', star)) != std::string_view::npos; ++star) {
      if (may_open_command(bytes.substr(star))) return from + star;
    }
  }
  return std::nullopt;
}

std::optional<Offset> CommandSearch::find(Offset from, Offset sound_end, Offset must_reach) {
  while (!gave_up()) {
    const auto candidate = next_candidate(from);
    if (!candidate) break;
    probe_.seek(*candidate);
    from = *candidate + 1;
    while (const Record* const record = probe_.next()) {
      if (*candidate >= sound_end || record->end >= must_reach) return candidate;
      from = record->end;
    }
  }
  return std::nullopt;
}

/// Whole records up to the first `MULTI`, `EXEC`, broken record or the end of the file.
struct DamageMapper::Stretch {
  std::optional<Offset> after_exec;
  std::optional<Offset> multi;
  std::optional<Offset> restart;  ///< The first `SELECT` that a whole command follows.
  std::optional<PartialRecord> broken;
  std::optional<Offset> last_record;
  Offset end;
};

DamageMapper::DamageMapper(const File& file, Offset end, bool select_follows_multi)
    : file_(file),
      end_(end),
      select_follows_multi_(select_follows_multi),
      reader_(file, {Offset{0}, end}, 32 * kKiB),
      search_(file, end) {}

DamageMapper::Stretch DamageMapper::read_stretch(Offset from, bool skip_first_select) {
  Stretch stretch{.end = from};
  std::optional<Offset> select;
  reader_.seek(from);
  while (const Record* const record = reader_.next()) {
    if (record->is_command() && select) stretch.restart = select;
    if (record->kind == RecordKind::multi) {
      stretch.multi = record->begin;
      return stretch;
    }
    if (record->kind == RecordKind::exec) {
      stretch.after_exec = record->end;
      return stretch;
    }
    if (record->kind == RecordKind::select && !select && !skip_first_select) select = record->begin;
    if (record->is_command()) skip_first_select = false;
    stretch.last_record = record->begin;
    stretch.end = record->end;
  }
  if (const PartialRecord* const broken = reader_.leftover()) stretch.broken = *broken;
  return stretch;
}

/// The search starts in the record before: a wrong length can end on a later command's CRLF by
/// chance, and a torn annotation takes in the first line that is appended to it.
std::optional<Offset> DamageMapper::find_command_after(const PartialRecord& broken,
                                                       std::optional<Offset> previous) {
  return search_.find(previous.value_or(broken.begin) + 1, broken.sound_end,
                      std::max(broken.sound_end, broken.begin + 1));
}

/// Adds the whole records from `from` up to `to` to what the damage takes with it.
void DamageMapper::absorb(Damage& damage, Offset from, Offset to) {
  reader_.seek(from);
  for (const Record* record = nullptr; (record = reader_.next()) != nullptr && record->end <= to;) {
    if (record->is_command()) ++damage.whole_commands;
    if (record->kind == RecordKind::stamp) damage.stamps = record->time;
    if (record->kind == RecordKind::select) {
      damage.selects = record->db;
      damage.db_uncertain = false;
    }
  }
  damage.span.end = to;
}

/// A damaged transaction goes whole: up to its `EXEC`, or to the sign of a restart.
void DamageMapper::map_transaction(Damage& damage, Offset from, bool at_its_start) {
  for (;;) {
    const Stretch stretch =
        read_stretch(from, std::exchange(at_its_start, false) && select_follows_multi_);
    const auto resume =
        stretch.broken ? find_command_after(*stretch.broken, stretch.last_record) : std::nullopt;
    // A SELECT is no sign of a restart if this very transaction ends just beyond the broken bytes.
    const bool ends_beyond = resume && stretch.restart && read_stretch(*resume, false).after_exec;
    const auto sign = stretch.restart && !ends_beyond ? stretch.restart : stretch.multi;
    if (stretch.after_exec || sign) {
      damage.commands_follow = true;
      return absorb(damage, from, stretch.after_exec ? *stretch.after_exec : *sign);
    }
    absorb(damage, from, stretch.end);
    if (!resume) break;
    damage.commands_follow = true;
    damage.db_uncertain = true;
    damage.declared_end = std::max(stretch.broken->declared_end, stretch.broken->begin);
    from = *resume;
  }
  damage.span.end = end_;
}

/// Whether the broken bytes are words that the command before them lost to a wrong count. Only a
/// command that no server could have written is taken for that; any other may be committed.
bool DamageMapper::lacks_words(Offset previous, const PartialRecord& broken) {
  reader_.seek(previous);
  const Record* const record = reader_.next();
  if (record == nullptr || record->kind != RecordKind::command ||
      read_bytes(file_, broken.begin, 1) != "$") {
    return false;
  }
  const CommandFacts* const command = find_command(record->name, record->argument);
  return command != nullptr && record->words < static_cast<std::uint64_t>(std::abs(command->arity));
}

void DamageMapper::map_broken_bytes(Damage& damage, const CommittedScan& scan) {
  const PartialRecord& broken = *scan.partial;
  const auto resume = find_command_after(broken, scan.seen.last_record);
  damage.span.end = resume.value_or(end_);
  if (scan.seen.last_record && lacks_words(*scan.seen.last_record, broken)) {
    damage.span.begin = *scan.seen.last_record;
    damage.cause = "a command's count of words is too low";
  }
  if (!resume) return;
  damage.commands_follow = true;
  damage.db_uncertain = true;
  damage.declared_end = broken.declared_end;
  if (*resume < broken.begin) {
    damage.span.begin = *scan.seen.last_record;
    damage.cause = "a command or annotation was torn, and runs into the command after it";
  } else if (*resume < broken.declared_end) {
    damage.cause = "a wrong length, or a torn command, swallows the commands after it";
  }
  // An EXEC with no MULTI before it shows that the broken bytes held one.
  if (const auto after_exec = read_stretch(*resume, false).after_exec) {
    absorb(damage, *resume, *after_exec);
  }
}

Damage DamageMapper::map(const CommittedScan& scan) {
  Damage damage{.span = {scan.committed.end, end_},
                .opens_with_multi = scan.in_transaction(),
                .last_good_time = scan.committed.command_time};
  if (scan.in_transaction()) {
    reader_.seek(damage.span.begin);
    const Record* const multi = reader_.next();
    damage.whole_commands = 1;
    if (multi != nullptr) map_transaction(damage, multi->end, true);
    damage.cause = damage.commands_follow
                       ? "a transaction is damaged or was never finished, and writes came after it"
                       : "a transaction has no EXEC";
  } else if (scan.partial) {
    damage.cause =
        scan.partial->fault.empty() ? "a command or annotation is cut short" : scan.partial->fault;
    map_broken_bytes(damage, scan);
  } else {
    damage.cause = "an EXEC has no MULTI";
    damage.whole_commands = 1;
    damage.commands_follow = search_.find(scan.stop_end, scan.stop_end, scan.stop_end).has_value();
    if (damage.commands_follow) damage.span.end = scan.stop_end;
  }
  if (search_.gave_up()) {
    damage.span.end = end_;
    damage.commands_follow = damage.unmapped = true;
  }

  reader_.seek(damage.span.end);
  const Record* next = reader_.next();
  while (next != nullptr && !next->is_command()) next = reader_.next();
  if (next == nullptr ? damage.span.end == end_ || reader_.leftover() == nullptr
                      : next->kind == RecordKind::select) {
    damage.db_uncertain = false;
    damage.selects.reset();
  }
  return damage;
}

std::optional<std::string> foreign_start(const File& file) {
  const std::string bytes = read_bytes(file, Offset{0}, 512);
  const std::string_view head = std::string_view{bytes}.substr(0, bytes.find('\0'));
  const std::string_view first_line = head.substr(0, head.find('\n'));
  const bool has_line = first_line.size() < head.size();
  const bool odd_line_end =
      (has_line && (!first_line.ends_with('\r') || first_line.ends_with("\r\r"))) ||
      contains(first_line, "\r$");
  if ((head.starts_with('*') || head.starts_with("#TS:")) && odd_line_end) {
    return "an AOF whose line endings were converted, as by an editor, git or FTP";
  }
  if (bytes.starts_with(std::string_view{"*\0", 2}) && bytes.find_first_not_of('\0', 1) == 2) {
    return "UTF-16 text";
  }

  RespScanner scanner;
  std::string_view input = head.substr(0, first_line.size() + 2);
  const RespScanner::Step step = scanner.next(input);
  const bool count_is_sound = step != RespScanner::Step::malformed || head.starts_with("*0\r\n");
  if (count_is_sound && !odd_line_end) return std::nullopt;

  if (head.starts_with("\x1f\x8b")) return "gzip data";
  if (head.starts_with("\x28\xb5\x2f\xfd")) return "Zstandard data";
  if (head.starts_with("\xfd"
                       "7zXZ")) {
    return "xz data";
  }
  if (head.starts_with("BZh")) return "bzip2 data";
  if (head.starts_with("PK\x03\x04")) return "a zip archive";
  if (bytes.size() > 262 && bytes.compare(257, 5, "ustar") == 0) return "a tar archive";
  if (head.starts_with("\xef\xbb\xbf")) return "text with a byte-order mark, as an editor saves it";
  if (head.starts_with("\xff\xfe") || head.starts_with("\xfe\xff")) return "UTF-16 text";
  const std::string_view sample =
      first_line.substr(0, std::min<std::size_t>(40, first_line.find('\r')));
  return fmt::format("{} that starts {}", printable(sample) == sample ? "text" : "binary data",
                     config_word(sample));
}

}  // namespace aofkit
