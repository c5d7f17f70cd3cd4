#pragma once

#include <deque>

#include <aofkit/aofdir/codec/split_command.h>
#include <aofkit/aofdir/io/buffered_writer.h>
#include <aofkit/aofdir/read/replay.h>
#include <aofkit/aofdir/server/command_table.h>
#include <aofkit/archive/history/history_reader.h>
#include <aofkit/archive/restore/chosen_command.h>
#include <aofkit/archive/restore/restore_point.h>

// The commands between two points of a history, and which keys each of them writes.
namespace aofkit {

struct NamedKey {
  std::string_view name;
  Db db;
  KeyUse use = KeyUse::written;
};

struct CommandEffect {
  enum class Reach {
    none,  ///< It changes no key.
    multi,
    exec,
    its_keys,
    unknown,  ///< The table lacks it. `keys` has all its words, of which the first is mostly its
              ///< key.
    hidden,   ///< It may use keys beside `keys`, as a script does.
    flush,    ///< Of `databases`, or of all if there are none.
    swap,     ///< Of `databases`.
    slots,    ///< A cluster node drops or takes in slots.
  };

  Reach reach = Reach::none;
  const CommandFacts* facts = nullptr;
  std::vector<NamedKey> keys;
  std::vector<Db> databases;

  /// Whether it can change a key that `for_each_written` does not name.
  [[nodiscard]] bool is_wide() const { return reach > Reach::its_keys; }
  /// For a flush or a swap.
  [[nodiscard]] bool covers(Db db) const {
    return databases.empty() || std::ranges::count(databases, db) > 0;
  }
  [[nodiscard]] bool is_deletion() const {
    return facts != nullptr && (facts->name == "del" || facts->name == "unlink");
  }

  template <class Visit>
  void for_each_written(const Visit& visit) const {
    for (const NamedKey& key : keys) {
      if (key.use != KeyUse::read) visit(key);
      if (reach == Reach::unknown) break;
    }
  }
};

class EffectReader {
 public:
  /// The result lasts until the next call, and no longer than the command.
  const CommandEffect& read(const Command& command);

 private:
  void read_slowly(const Command& command);

  CommandNameCache<const CommandFacts*> one_key_commands_;
  CommandEffect effect_;
  std::deque<std::string> names_;
};

/// Where the commands of a point end.
CommandPlace end_of(const View& view, const std::vector<PartList>& generations,
                    const RestorePoint& point);

/// Hands over the commands of one generation that lie from `from` up to `to`, but none of its base.
/// Throws at damage.
void replay_generation(const View& view, const std::vector<PartList>& generations,
                       std::size_t generation, CommandPlace from, CommandPlace to,
                       const std::function<void(const Command&, CommandPlace)>& visit,
                       const Progress& progress);

/// The members of a history that hold commands.
std::vector<std::string> shards_of(const HistoryReader& source);

struct LogReading {
  UnixTime after;  ///< It starts where a restore to this second ends.
  RestoreTarget end = Newest{};
  bool goes_past_end = false;
  std::function<void(const std::string& shard)> on_shard = [](const std::string& /*shard*/) {};
  std::function<void(const Command&, const CommandEffect&, bool is_past_end)> on_command;
  std::function<void(const std::string& cause, bool is_past_end)> on_gap;
  Progress progress;
};

/// One shard after the other. For a cluster, `end` must be a time or the newest state.
void read_log(const HistoryReader& source, const LogReading& reading);

/// Commands for a scratch server, in a file of their own.
class CommandFile {
 public:
  explicit CommandFile(const Path& path);

  void add(const Command& command);
  void add(Db db, std::span<const std::string_view> words);
  void add(Db db, std::initializer_list<std::string_view> words) { add(db, std::span{words}); }
  PartRange finish();

 private:
  void begin(Db db);

  std::unique_ptr<File> file_;
  Offset end_;
  BufferedWriter out_;
  Db db_;
  Db highest_db_;
  std::uint64_t commands_ = 0;
  decltype(Part::renamed_commands) renamed_commands_;
};

/// The RDB that starts a part, as the base for a scratch server.
PartRange range_of_snapshot(const Part& part, const Progress& progress);

}  // namespace aofkit
