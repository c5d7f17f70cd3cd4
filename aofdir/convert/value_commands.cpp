#include <set>

#include <aofkit/aofdir/codec/rdb_collections.h>
#include <aofkit/aofdir/codec/rdb_stream.h>
#include <aofkit/aofdir/convert/value_commands.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

constexpr std::size_t kWordsInACommand = 128;

class Speller {
 public:
  Speller(std::string_view key, const TakeWords& take) : key_(key), take_(take) {}

  bool spell(const StoredValue& value) {
    RdbBytes bytes{value.bytes};
    std::string room;
    switch (value.facts().kind) {
      case ValueKind::module:
      case ValueKind::other: return false;
      case ValueKind::stream: return write_stream(read_stream(value.type, bytes));
      case ValueKind::string: write({"SET", key_, bytes.string(room)}); break;
      default: write_collection(value);
    }
    return true;
  }

 private:
  void write(std::initializer_list<std::string_view> words,
             const std::vector<std::string>& more = {}) {
    words_.assign(words);
    words_.insert(words_.end(), more.begin(), more.end());
    take_(words_);
  }

  static std::string_view command_for(ValueKind kind) {
    if (kind == ValueKind::list) return "RPUSH";
    if (kind == ValueKind::set) return "SADD";
    return kind == ValueKind::hash ? "HMSET" : "ZADD";
  }

  void write_collection(const StoredValue& value) {
    const ValueKind kind = value.facts().kind;
    std::vector<std::string> words;
    ByteCount size = 0;
    const auto write_gathered = [&] {
      if (!words.empty()) write({command_for(kind), key_}, words);
      words.clear();
      size = 0;
    };
    for_each_element(value, [&](const Element& element) {
      if (kind == ValueKind::sorted_set) words.push_back(fmt::format("{}", element.score));
      words.emplace_back(element.name);
      if (kind == ValueKind::hash) words.emplace_back(element.value);
      size += element.name.size() + element.value.size();
      if (element.expiry || words.size() >= kWordsInACommand || size >= 256 * kKiB) {
        write_gathered();
      }
      if (element.expiry) {
        write({"HPEXPIREAT", key_, std::to_string(*element.expiry), "FIELDS", "1", element.name});
      }
    });
    write_gathered();
  }

  bool write_stream(const StoredStream& stream) {
    if (stream.has_idempotency || stream.has_released_entries) return false;
    // XCLAIM passes over a pending entry whose message is gone, so a stand-in is there for a while.
    std::set<StreamId> gone = pending_ids(stream);
    std::vector<std::string> deleted;
    bool has_any = false;
    bool needs_trim = false;
    const auto stand_in_up_to = [&](std::optional<StreamId> next) {
      for (; !gone.empty() && (!next || *gone.begin() <= *next); gone.erase(gone.begin())) {
        if (*gone.begin() == next) continue;
        write({"XADD", key_, gone.begin()->text(), "x", "y"});
        if (has_any) deleted.push_back(gone.begin()->text());
        needs_trim = needs_trim || !has_any;
      }
    };
    for_each_entry(stream, [&](StreamId id, const std::vector<std::string>& pairs) {
      stand_in_up_to(id);
      write({"XADD", key_, id.text()}, pairs);
      has_any = true;
    });
    stand_in_up_to(std::nullopt);
    // The only way to an empty stream.
    if (!has_any && !needs_trim) write({"XADD", key_, "MAXLEN", "0", "0-1", "x", "y"});
    write_counters(stream);
    for (const StoredStream::Group& group : stream.groups) {
      std::vector<std::string> counter;
      if (stream.level >= 2) {
        counter = {"ENTRIESREAD", std::to_string(static_cast<std::int64_t>(group.entries_read))};
      }
      write({"XGROUP", "CREATE", key_, group.name, group.last_delivered.text()}, counter);
      write_consumers(group);
    }
    for (const std::string& id : deleted) write({"XDEL", key_, id});
    if (needs_trim) write({"XTRIM", key_, "MAXLEN", std::to_string(stream.length)});
    if (!deleted.empty()) write_counters(stream);
    return true;
  }

  static std::set<StreamId> pending_ids(const StoredStream& stream) {
    std::set<StreamId> ids;
    for (const StoredStream::Group& group : stream.groups) {
      for (const StoredStream::Consumer& consumer : group.consumers) {
        for (RdbBytes bytes{consumer.pending_ids}; !bytes.rest().empty();) {
          ids.insert(StreamId::read(bytes));
        }
      }
    }
    return ids;
  }

  void write_counters(const StoredStream& stream) {
    std::vector<std::string> counters;
    if (stream.level >= 2) {
      counters = {"ENTRIESADDED", std::to_string(stream.entries_added), "MAXDELETEDID",
                  stream.highest_deleted.text()};
    }
    write({"XSETID", key_, stream.last.text()}, counters);
  }

  void write_consumers(const StoredStream::Group& group) {
    std::map<std::string_view, std::string_view> owners;
    for (const StoredStream::Consumer& consumer : group.consumers) {
      if (consumer.pending_ids.empty()) {
        write({"XGROUP", "CREATECONSUMER", key_, group.name, consumer.name});
      }
      for (RdbBytes ids{consumer.pending_ids}; !ids.rest().empty();) {
        owners.emplace(ids.take(kStreamIdSize), consumer.name);
      }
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

  std::string_view key_;
  const TakeWords& take_;
  std::vector<std::string_view> words_;
};

}  // namespace

bool spell_as_commands(std::string_view key, const StoredValue& value, const TakeWords& take) {
  return Speller{key, take}.spell(value);
}

}  // namespace aofkit
