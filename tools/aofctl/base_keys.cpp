#include "tools/aofctl/base_keys.h"

#include <map>

#include <aofkit/aofdir/convert/text_search.h>
#include <aofkit/aofdir/read/replay.h>
#include <aofkit/aofdir/read/stored_keys.h>
#include <aofkit/aofdir/read/word_heads.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

#include "tools/cli/process.h"

namespace aofkit::cli {
namespace {

struct KeyLine {
  Db db;
  std::string name;
  std::string_view type;
  ByteCount size = 0;                  ///< In the file.
  std::optional<std::int64_t> expiry;  ///< In Unix milliseconds.
  bool has_text = false;               ///< The one that is searched for, if any.
};

using OnKey = std::function<void(const KeyLine&)>;

ValueKind kind_made_by(std::string_view command) {
  static const std::map<std::string, ValueKind> kinds{
      {"set", ValueKind::string},      {"rpush", ValueKind::list}, {"sadd", ValueKind::set},
      {"zadd", ValueKind::sorted_set}, {"hmset", ValueKind::hash}, {"hset", ValueKind::hash},
      {"hsetex", ValueKind::hash},     {"xadd", ValueKind::stream}};
  const auto found = kinds.find(lower_case(command));
  return found == kinds.end() ? ValueKind::other : found->second;
}

void print(Console& console, const std::string& file, const KeyLine& key) {
  const UnixTime expiry = unix_time(key.expiry.value_or(0) / 1000);
  if (console.is_json()) {
    return console.line(json_text({{"file", json_of(file)},
                                   {"db", key.db.value()},
                                   {"key", json_of(key.name)},
                                   {"type", key.type},
                                   {"size", key.size},
                                   {"expiry", key.expiry ? json_of(expiry) : Json()}},
                                  -1));
  }
  console.line(fmt::format("{} db{} {} {} {} {}", printable(file), key.db, key.type, key.size,
                           key.expiry ? format_time(expiry) : "-", config_word(key.name)));
}

/// A server writes all the commands of a key one after the other.
void list_commands(const PartRange& base, const std::optional<std::string>& text,
                   const OnKey& on_key, const Progress& progress) {
  std::optional<KeyLine> key;
  const auto on_command = [&](const Command& command) {
    const CommandFacts* const facts = find_command(command.name, command.argument);
    const std::uint64_t key_at =
        facts == nullptr ? 1 : static_cast<std::uint64_t>(facts->keys[0].first);
    if (key_at == 0 || key_at >= command.word_count) return;
    std::string name;
    command.read_words([&](const WordPiece& piece) {
      if (piece.index == key_at) name += piece.bytes;
    });
    if (key && (key->db != command.db || key->name != name)) {
      on_key(*std::exchange(key, std::nullopt));
    }
    if (!key) key = {command.db, name, type_name(kind_made_by(command.name))};
    key->size += command.span.size();
    key->has_text = key->has_text || (text && holds_text(command, *text));
    if (equals_ignoring_case(command.name, "pexpireat") && command.word_count > 2) {
      key->expiry = parse_number<std::int64_t>(WordHeads{command}.words()[2]);
    }
  };
  ReplayCursor cursor;
  replay(base.part, *base.part.open(), cursor, base.end, on_command, progress);
  if (key) on_key(*key);
}

}  // namespace

std::uint64_t print_base_keys(Console& console, const Part& base, const Path& folder,
                              const Location& location, const CommandFilter& filter,
                              const std::optional<std::string>& text) {
  const Progress progress = [](ByteCount /*done*/, ByteCount /*total*/) { throw_if_interrupted(); };
  const PartRange range =
      require_sound_ranges({base}, location, TornEnd::leave_out, progress).front();
  const std::string file = (folder / base.entry.file).string();
  std::uint64_t printed = 0;
  const auto is_chosen = [&filter](Db db, std::string_view name) {
    return db == filter.db.value_or(db) && (filter.keys.empty() || filter.keys.matches(name));
  };
  const OnKey on_key = [&](const KeyLine& key) {
    if (!is_chosen(key.db, key.name) || (text && !key.has_text)) return;
    print(console, file, key);
    ++printed;
  };
  if (base.format == PartFormat::aof) {
    list_commands(range, text, on_key, progress);
    return printed;
  }
  for_each_key(
      base,
      [&](const StoredKey& key) {
        if (!is_chosen(key.db, key.name)) return;
        const auto has_text = [&] { return holds_text(key.source(), *text); };
        on_key({key.db, key.name,
                type_name(value_type(key.item.id, *key.items->summary().version).kind),
                key.item.span.size(), key.item.expiry,
                text && decoding(key.db, key.name, has_text)});
      },
      progress);
  return printed;
}

}  // namespace aofkit::cli
