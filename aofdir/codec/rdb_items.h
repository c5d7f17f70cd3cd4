#pragma once

#include <aofkit/aofdir/codec/rdb_bytes.h>
#include <aofkit/aofdir/codec/rdb_walker.h>
#include <aofkit/aofdir/codec/rdb_wrapper.h>
#include <aofkit/aofdir/io/buffered_writer.h>

namespace aofkit {

/// The opcodes that have a meaning outside the walker.
enum RdbOpcode : std::uint8_t {
  kNoEviction = 241,    ///< Redis's.
  kHashTemplate = 242,  ///< Redis's. In Valkey's dialect it is a command.
  kKeyMetadata = 243,   ///< Redis's. In Valkey's dialect it is an import of slots.
  kSlotSizes = 244,
  kFunction = 245,
  kEarlyFunction = 246,
  kModuleAux = 247,
  kIdleTime = 248,
  kFrequency = 249,
  kAuxField = 250,
  kTableSizes = 251,
  kExpiry = 252,
  kSelect = 254,
};

/// A key with all that describes it, or an opcode that stands alone.
struct RdbItem {
  std::uint8_t id = 0;  ///< Its type or opcode.
  Span span;
  Offset id_at;                        ///< What precedes this describes the key.
  std::uint64_t keys = 0;              ///< More than one only in a run of short strings.
  std::optional<std::int64_t> expiry;  ///< In Unix milliseconds.
  std::uint8_t redis_mark = 0;         ///< `kNoEviction` or `kKeyMetadata`, if it has either.
  bool has_vendor_mark = false;        ///< One of Redis Enterprise's, which no other server reads.
  std::uint8_t eviction_counter = 0;   ///< `kIdleTime` or `kFrequency`, if it has either.
  bool is_run = false;                 ///< Of short strings, with nothing that describes them.
};

/// Reads an RDB key by key, in the memory of one key at most. It throws an `RdbFault` at damage.
/// In a wrapped one, offsets are those of the RDB inside.
class RdbItems {
 public:
  RdbItems(const File& file, Offset end, RdbVersion version, const Progress& progress);

  /// Nothing at the end opcode. With `joins_strings`, short strings come many at a time.
  std::optional<RdbItem> next(bool joins_strings);
  /// After the last item: verifies the checksum.
  void finish();
  /// At the end opcode or after it: whether a checksum other than zero is stored.
  [[nodiscard]] bool has_checksum() const;
  /// Goes on as if an item started there. There is no `finish` after that.
  void jump_to(Offset item) { walker_.jump_to(item); }
  [[nodiscard]] const RdbSummary& summary() const { return walker_.summary(); }
  [[nodiscard]] Offset offset() const { return walker_.offset(); }

  /// What the offsets are in, and where that ends.
  [[nodiscard]] const File& file() const { return file_; }
  [[nodiscard]] Offset end() const { return inner_ ? whole(*inner_).end : end_; }
  /// Null unless the RDB is wrapped.
  [[nodiscard]] const UnwrappedFile* unwrapped() const { return inner_.get(); }

  /// What follows the item's type or opcode. The view lasts until the next call of these three.
  RdbBytes body_of(const RdbItem& item) {
    return RdbBytes{bytes_of({item.id_at + 1, item.span.end})};
  }
  std::string_view bytes_of(Span span);
  void copy(Span span, const Sink& sink);
  /// Without reading a large value, unless the name is large too.
  std::string name_of(const RdbItem& key);

  /// From now on those three read just what they are asked for, since it lies anywhere.
  void expect_jumps() { expects_jumps_ = true; }
  /// The fields of a hash template that has been passed.
  const std::vector<std::string>& template_fields(std::uint64_t id);

 private:
  bool describes_next_key(RdbItem& item, Span opcode);

  std::unique_ptr<UnwrappedFile> inner_;
  const File& file_;
  Offset end_;
  RdbWalker walker_;
  ReadWindow window_;
  std::string joined_;
  bool expects_jumps_ = false;
  std::map<std::uint64_t, Span> templates_;
  std::optional<std::uint64_t> last_template_;
  std::vector<std::string> last_fields_;
};

/// Hands over the name and the bytes of each key in a run of short strings, as `RdbItems` finds it.
template <class Visit>
void for_each_short_string(std::string_view run, const Visit& visit) {
  const auto size_at = [](const char* at) { return std::size_t{static_cast<std::uint8_t>(*at)}; };
  for (const char* key = run.data(); key != run.end();) {
    const char* const value = key + 2 + size_at(key + 1);
    const char* const end =
        size_at(value) < 0x40 ? value + 1 + size_at(value) : value + 3 + size_at(value + 1);
    visit(std::string_view{key + 2, value}, std::string_view{key, end});
    key = end;
  }
}

}  // namespace aofkit
