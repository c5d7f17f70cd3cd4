#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/convert/rdb_commands.h>
#include <aofkit/aofdir/convert/value_commands.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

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
    if (item.redis_mark != 0) return false;
    const auto [stored_name, value] = split_key(items_, item);
    const std::string key = RdbBytes{stored_name}.string();
    if (!spell_as_commands(key, value,
                           [this](std::span<const std::string_view> words) { write(words); })) {
      return false;
    }
    if (item.expiry) write({"PEXPIREAT", key, std::to_string(*item.expiry)});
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

  void write(std::span<const std::string_view> words) {
    line_.clear();
    append_word_count(line_, words.size());
    out_.write(line_);
    for (const std::string_view word : words) write_word(word);
  }
  void write(std::initializer_list<std::string_view> words) { write(std::span{words}); }

  RdbItems& items_;
  RdbVersion version_;
  BufferedWriter out_;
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
