#pragma once

#include <aofkit/aofdir/codec/rdb_collections.h>
#include <aofkit/aofdir/convert/deadlines.h>
#include <aofkit/aofdir/read/stored_keys.h>
#include <aofkit/core/escape.h>
#include <aofkit/core/json.h>

namespace aofkit::cli {

/// A value, and how much of it to show.
struct ShownValue {
  ValueSource value;
  Deadlines deadlines;  ///< Of its fields.
  /// Which of its elements or entries, counting those that have not run out. Null for all.
  const std::vector<bool>* elements = nullptr;
};

/// Writes keys and their values, in the memory of one element however large they are. It throws an
/// `RdbFault` at a damaged value. docs/json.md has the forms.
class KeyPrinter {
 public:
  enum class Style { text, json, csv };

  KeyPrinter(Style style, Sink sink) : style_(style), sink_(std::move(sink)) {}

  /// A line of JSON, a row of CSV, or lines of text.
  void print(const StoredKey& key, const Deadlines& deadlines);
  void print_csv_header();

  // For JSON with other fields: an object begins with the key and its database.
  void begin_object(Db db, std::string_view name);
  void add_expiry(std::string_view field, std::optional<std::int64_t> expiry);
  void add_value(std::string_view field, const ShownValue* shown);
  void add_fields(const Json& fields);
  void end_object() { raw("}\n"); }

  /// For text: each line starts with `margin`.
  void print_lines(const ShownValue& shown, std::string_view margin);
  void raw(std::string_view text);
  void flush();

  /// How many values have been shown as the bytes of their `DUMP`.
  [[nodiscard]] std::uint64_t opaque_values() const { return opaque_values_; }

 private:
  void quoted(std::string_view bytes, Quoting quoting);
  void quoted_pieces(const ValueSource& value, Quoting quoting);
  std::size_t append(std::string_view bytes, Quoting quoting, bool is_last);
  void word(std::string_view bytes);
  void json_value(const ShownValue& shown);
  void json_stream(const ShownValue& shown);
  void print_stream(const ShownValue& shown, std::string_view margin);
  void print_short_string(const StoredKey& key);
  void print_row(const StoredKey& key, const ShownValue& shown, std::optional<std::int64_t> expiry);

  Style style_;
  Sink sink_;
  std::string out_;
  std::string pending_;
  std::string room_;
  Db db_;
  std::string middle_;       // Between the name and the value of a short string in that database.
  bool is_in_cell_ = false;  // JSON in a cell of CSV has its quotes doubled.
  bool opens_cell_ = false;
  std::uint64_t opaque_values_ = 0;
};

/// Such as "user:1", or "user:1 (db3)".
std::string key_label(Db db, std::string_view name);
/// Such as "expires 2026-12-21T14:00:00Z", or "no expiry".
std::string expiry_label(std::optional<std::int64_t> expiry);

/// The warning for those, if there are any.
std::optional<std::string> warning_of_opaque_values(const KeyPrinter& printer);

/// The elements of a collection or an array that have not run out, in the order in which they are
/// shown: a small set's by name, and a small sorted set's by score.
void for_each_shown_element(const ShownValue& shown,
                            const std::function<void(const Element&)>& visit);

}  // namespace aofkit::cli
