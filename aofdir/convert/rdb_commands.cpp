#include <aofkit/aofdir/codec/rdb_collections.h>
#include <aofkit/aofdir/codec/rdb_stream.h>
#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/convert/rdb_commands.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

constexpr std::size_t kWordsInACommand = 128;

class CommandWriter {
 public:
  CommandWriter(RdbItems& items, const Sink& sink)
      : items_(items), version_(*items.summary().version), out_(sink) {}

  bool write_opcode(const RdbItem& item) {
    if (item.id == kSelect) write({"SELECT", std::to_string(items_.body_of(item).length())});
    if (item.id == kFunction) write({"FUNCTION", "LOAD", items_.body_of(item).string()});
    const bool is_valkeys_own = version_.dialect == RdbDialect::valkey &&
                                (item.id == kHashTemplate || item.id == kKeyMetadata);
    return item.id != kModuleAux && item.id != kEarlyFunction && !is_valkeys_own;
  }

  bool write_key(const RdbItem& item) {
    const ValueKind kind = value_type(item.id, version_).kind;
    if (kind == ValueKind::module || kind == ValueKind::other || item.redis_mark != 0) return false;
    RdbBytes value = items_.body_of(item);
    key_ = value.string();
    if (kind == ValueKind::string) {
      std::string room;
      write({"SET", key_, value.string(room)});
    } else if (kind != ValueKind::stream) {
      write_collection(kind, item.id, value);
    } else if (!write_stream(read_stream(item.id, value))) {
      return false;
    }
    if (item.expiry) write({"PEXPIREAT", key_, std::to_string(*item.expiry)});
    return true;
  }

  void flush() { out_.flush(); }

 private:
  void write_word(std::string_view word) {
    line_.clear();
    append_word_size(line_, word.size());
    out_.write(line_);
    out_.write(word);
    out_.write("\r\n");
  }

  void write(std::initializer_list<std::string_view> words,
             const std::vector<std::string>& more = {}) {
    line_.clear();
    append_word_count(line_, words.size() + more.size());
    out_.write(line_);
    for (const std::string_view word : words) write_word(word);
    for (const std::string& word : more) write_word(word);
  }

  static std::string_view command_for(ValueKind kind) {
    if (kind == ValueKind::list) return "RPUSH";
    if (kind == ValueKind::set) return "SADD";
    return kind == ValueKind::hash ? "HMSET" : "ZADD";
  }

  void write_collection(ValueKind kind, std::uint8_t type, RdbBytes value) {
    std::vector<std::string> words;
    ByteCount size = 0;
    const auto write_gathered = [&] {
      if (!words.empty()) write({command_for(kind), key_}, words);
      words.clear();
      size = 0;
    };
    for_each_element(items_, type, value, [&](const Element& element) {
      if (kind == ValueKind::sorted_set) words.push_back(fmt::format("{}", element.score));
      words.emplace_back(element.name);
      if (kind == ValueKind::hash) words.emplace_back(element.value);
      size += element.name.size() + element.value.size();
      if (element.expiry || words.size() >= kWordsInACommand || size >= kMiB) write_gathered();
      if (element.expiry)
        write({"HPEXPIREAT", key_, std::to_string(*element.expiry), "FIELDS", "1", element.name});
    });
    write_gathered();
  }

  bool write_stream(const StoredStream& stream) {
    if (stream.has_idempotency || stream.has_released_entries) return false;
    for_each_entry(stream, [this](StreamId id, const std::vector<std::string>& pairs) {
      write({"XADD", key_, id.text()}, pairs);
    });
    // The only way to an empty stream.
    if (stream.length == 0) write({"XADD", key_, "MAXLEN", "0", "0-1", "x", "y"});
    std::vector<std::string> counters;
    if (stream.level >= 2)
      counters = {"ENTRIESADDED", std::to_string(stream.entries_added), "MAXDELETEDID",
                  stream.highest_deleted.text()};
    write({"XSETID", key_, stream.last.text()}, counters);
    for (const StoredStream::Group& group : stream.groups) {
      if (stream.level >= 2)
        counters = {"ENTRIESREAD", std::to_string(static_cast<std::int64_t>(group.entries_read))};
      write({"XGROUP", "CREATE", key_, group.name, group.last_delivered.text()}, counters);
      write_consumers(group);
    }
    return true;
  }

  void write_consumers(const StoredStream::Group& group) {
    std::map<std::string_view, std::string_view> owners;
    for (const StoredStream::Consumer& consumer : group.consumers) {
      if (consumer.pending_ids.empty())
        write({"XGROUP", "CREATECONSUMER", key_, group.name, consumer.name});
      for (RdbBytes ids{consumer.pending_ids}; !ids.rest().empty();)
        owners.emplace(ids.take(kStreamIdSize), consumer.name);
    }
    RdbBytes pending{group.pending};
    for (std::uint64_t left = pending.length(); left > 0; --left) {
      const auto owner = owners.find(pending.rest().substr(0, kStreamIdSize));
      if (owner == owners.end()) throw_broken("a stream's pending entry has no consumer");
      write({"XCLAIM", key_, group.name, owner->second, "0", StreamId::read(pending).text(), "TIME",
             std::to_string(pending.little_endian(8)), "RETRYCOUNT",
             std::to_string(pending.length()), "JUSTID", "FORCE"});
    }
  }

  RdbItems& items_;
  RdbVersion version_;
  BufferedWriter out_;
  std::string key_;
  std::string line_;
};

}  // namespace

bool write_rdb_as_commands(const Part& part, const Sink& sink, const Progress& progress) {
  const auto version = rdb_version_of(&part);
  if (!version) return false;
  const auto file = part.open();
  RdbItems items{*file, part.end(), *version, progress};
  CommandWriter writer{items, sink};
  try {
    while (const auto item = items.next(false)) {
      if (!(item->keys > 0 ? writer.write_key(*item) : writer.write_opcode(*item))) return false;
    }
  } catch (const RdbFault& fault) {
    if (fault.kind == RdbFault::Kind::unknown) return false;
    throw Error(ErrorKind::damaged, fmt::format("the RDB cannot be read: {}", fault.what()),
                {.file = part.path, .offset = items.summary().end});
  }
  writer.flush();
  return true;
}

}  // namespace aofkit
