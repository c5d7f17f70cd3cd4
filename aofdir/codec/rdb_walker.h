#pragma once

#include <aofkit/aofdir/codec/rdb_values.h>
#include <aofkit/aofdir/io/chunk_helpers.h>

namespace aofkit {

/// Looks at each item as a walk passes it, which costs far less than a second reading.
class RdbWatch {
 public:
  virtual ~RdbWatch() = default;

  /// Calls `skip_short_string_entries` in the walker's place.
  virtual std::uint64_t see_short_strings(RdbInput& input, Offset until) = 0;
  /// `body` is what follows the type or opcode `id`. `bytes` has it, or else is empty.
  virtual void see(std::uint8_t id, const File& file, Span body, std::string_view bytes) = 0;

  /// One for a helper, which starts in mid-file. This may be called from any thread.
  [[nodiscard]] virtual std::unique_ptr<RdbWatch> for_helper() const = 0;
  /// A helper's is shown no more, and may wait long to be adopted.
  virtual void end_stretch() = 0;
  /// Takes over what that one saw, which is what comes next.
  virtual void adopt(RdbWatch& later) = 0;
};

/// What a walk from one item up to another found.
struct RdbStretch {
  Offset begin;
  RdbSummary summary;
  std::uint64_t checksum = 0;
  bool defines_templates = false;
  std::shared_ptr<RdbWatch> watch;
};

/// Steps over an RDB's items, which are its keys and the opcodes between them. It throws an
/// `RdbFault` at one that it cannot pass; `summary().end` is then that item's start.
class RdbWalker {
 public:
  /// `span` starts at the file's header, or at an item.
  RdbWalker(const File& file, Span span, RdbVersion version, const RdbWalkOptions& options,
            std::size_t window_size = kReadWindowSize);
  RdbWalker(const RdbWalker&) = delete;
  RdbWalker& operator=(const RdbWalker&) = delete;

  /// Null for none. It must outlive the walk.
  void show_items_to(RdbWatch* watch) { watch_ = watch; }
  [[nodiscard]] const RdbWatch* watch() const { return watch_; }
  /// Goes on as if an item started there. The checksum is of no use after that.
  void jump_to(Offset item);

  /// Stops before the first item that starts at `until` or later, or before the end opcode.
  void walk_until(Offset until);
  /// Steps over one item, and returns its type or opcode. Nothing at the end opcode.
  std::optional<std::uint8_t> walk_one();
  /// Steps over some short string keys, if such come next.
  bool walk_short_strings();
  /// Takes over `later`, if walking on would have given the very same.
  void adopt(const RdbStretch& later);
  /// Walks to the end, and verifies the checksum.
  void finish();

  [[nodiscard]] RdbStretch stretch() const {
    return {begin_, summary_, input_.checksum(), values_.has_hash_templates()};
  }
  [[nodiscard]] const RdbSummary& summary() const { return summary_; }
  /// How far it has read, which after a fault is inside an item.
  [[nodiscard]] Offset offset() const { return input_.offset(); }

 private:
  bool take_opcode(std::uint8_t id);
  bool take_redis_opcode(std::uint8_t id);
  bool take_valkey_opcode(std::uint8_t id);
  void skip_inline_command();
  void select(std::uint64_t db);
  void note_expiry(std::int64_t unix_milliseconds);
  void take_aux_field();
  void take_module_aux();

  const File& file_;
  RdbWatch* watch_ = nullptr;
  Offset begin_;
  RdbSummary summary_;
  RdbInput input_;
  RdbValues values_;
  Instant now_;
};

}  // namespace aofkit
