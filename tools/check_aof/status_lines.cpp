#include "tools/check_aof/status_lines.h"

#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/core/format.h>

namespace aofkit::cli {

bool manifest_is_valid(const View& view) {
  if (!view.manifest_error && view.departures.empty()) return true;
  const std::size_t line = view.manifest_error ? view.manifest_error->context().line.value_or(0)
                                               : view.departures.front().line;
  fmt::print(
      "\n*** FATAL AOF MANIFEST FILE ERROR ***\nReading the manifest file, at line {}\nInvalid AOF "
      "manifest file format: {}\nRun: {}\n",
      line, view.manifest_error ? view.manifest_error->cause() : view.departures.front().what,
      Remedy{Cure::check, view.location});
  return false;
}

bool print_rdb_lines(const std::string& name, const RdbSummary& rdb) {
  fmt::print("[offset 0] Checking RDB file {}\n", name);
  if (rdb.verdict == RdbVerdict::damaged) {
    fmt::print(
        "--- RDB ERROR DETECTED ---\n[offset {}] {}\nRDB preamble of AOF file is not sane, "
        "aborting.\n",
        rdb.end, rdb.problem);
    return false;
  }
  if (!rdb.problem.empty()) fmt::print("[offset {}] Not fully checked: {}\n", rdb.end, rdb.problem);
  if (rdb.verdict == RdbVerdict::unverified) {
    fmt::print("[offset {}] RDB file was saved with checksum disabled: no check performed.\n",
               rdb.end);
  } else if (rdb.verdict != RdbVerdict::wrapped) {
    fmt::print("[offset {}] Checksum OK\n", rdb.end);
  }
  fmt::print(
      "[offset {}] \\o/ RDB looks OK! \\o/\n[info] {} keys read\n[info] {} expires\n[info] {} "
      "already expired\n"
      "RDB preamble is OK, proceeding with AOF tail...\n",
      rdb.end, rdb.keys, rdb.expiring_keys, rdb.expired_keys);
  return true;
}

void print_damage_line(const std::string& name, const Part& part, const Examination& found) {
  const CommittedScan& scan = found.first;
  const std::string first_byte =
      scan.partial ? read_bytes(*part.open(), scan.partial->begin, 1) : "*";
  if (first_byte != "*" && first_byte != "#") fmt::print("AOF {} format error\n", name);
  fmt::print("0x{:16x}: {}\n", found.sound_end().value(), found.damage.front().cause);
}

std::uint64_t lines_read(const Examination& found) {
  const CommittedScan& scan = found.first;
  const bool stops_at_a_command =
      scan.stop == ScanStop::second_multi || scan.stop == ScanStop::stray_exec;
  return scan.seen.lines() + (scan.partial ? scan.partial->lines : 0) +
         (stops_at_a_command ? 3 : 0);
}

}  // namespace aofkit::cli
