#pragma once

#include <aofkit/aofdir/io/record_sorter.h>
#include <aofkit/archive/recover/live_server.h>

namespace aofkit {

/// Sends one command on a key, and returns its reply.
using AskOfKey = std::function<Reply(std::span<const std::string_view> words)>;

/// The command that counts the bytes or the elements of that `TYPE`; empty if there is none.
std::string_view length_command_of(std::string_view type);

/// A live key's value, read a portion at a time so that no command holds the server up. It waits
/// under TMPDIR.
class LargeKey {
 public:
  /// Nothing for one that must be taken whole: a stream, a module's, or a string or a list that
  /// keeps changing. `size` is roughly its bytes.
  static std::optional<LargeKey> read(const AskOfKey& ask, const std::string& name, ByteCount size);

  /// Then each element is one that it had at some moment of the reading.
  [[nodiscard]] bool has_changed() const { return has_changed_; }
  [[nodiscard]] bool has_expiring_fields() const { return has_expiring_fields_; }

  /// Its type, its name and its value, as an RDB of that version has them.
  void write(RdbVersion version, RdbOutput& out);

 private:
  LargeKey(std::string name, ValueKind kind) : name_(std::move(name)), kind_(kind) {}

  std::optional<std::uint64_t> read_in_order(const AskOfKey& ask, std::uint64_t step, bool keeps);
  bool read_by_scan(const AskOfKey& ask, std::uint64_t step);
  void for_each_element(const OnElement& visit);

  std::string name_;
  ValueKind kind_;
  RecordSorter portions_{4 * kMiB};  // By their places, or else by the elements' names.
  ByteCount size_ = 0;               // Of a string.
  bool has_changed_ = false;
  bool has_expiring_fields_ = false;
};

}  // namespace aofkit
