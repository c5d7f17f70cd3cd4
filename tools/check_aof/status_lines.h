#pragma once

// The lines that scripts match in redis-check-aof's output, which must therefore read the same.

#include <aofkit/aofdir/scan/examine.h>

namespace aofkit::cli {

/// Each prints its lines, and returns whether checking may go on.
bool manifest_is_valid(const View& view);
bool print_rdb_lines(const std::string& name, const RdbSummary& rdb);

void print_damage_line(const std::string& name, const Part& part, const Examination& found);

/// The protocol lines that redis-check-aof reads before it stops.
std::uint64_t lines_read(const Examination& found);

}  // namespace aofkit::cli
