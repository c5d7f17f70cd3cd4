#pragma once

#include <aofkit/aofdir/codec/rdb_collections.h>
#include <aofkit/aofdir/codec/rdb_output.h>
#include <aofkit/aofdir/codec/stored_value.h>
#include <aofkit/aofdir/convert/conversion.h>
#include <aofkit/aofdir/convert/listpack_trailers.h>

namespace aofkit {

/// The form that a value is to take.
struct Fitting {
  RdbVersion version;
  Deadlines deadlines;
  std::optional<Trailers> trailers;
};

/// Whether the value's own bytes will not do.
bool needs_reencoding(const StoredValue& value, const Fitting& fitting);

/// Whether it is a hash of which no field is left.
bool has_run_out(const StoredValue& value, const Deadlines& deadlines);

/// Writes a type, `stored_name` and the value. Returns what in the value that version has no way
/// to hold, if anything; the output is then of no use.
std::optional<std::string_view> reencode(const StoredValue& value, std::string_view stored_name,
                                         const Fitting& fitting, RdbOutput& out, Losses& losses);

using OnElement = std::function<void(const Element&)>;

/// The same for a list, a set, a sorted set or a hash whose elements `walk` gives, each time anew.
std::optional<std::string_view> write_collection(ValueKind kind,
                                                 const std::function<void(const OnElement&)>& walk,
                                                 std::string_view stored_name, RdbVersion version,
                                                 RdbOutput& out);

}  // namespace aofkit
