#include "tools/check_aof/check_aof.h"

#include <algorithm>
#include <iostream>
#include <map>

#include <aofkit/aofdir/locate/discovery.h>
#include <aofkit/aofdir/locate/lone_file.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/core/format.h>
#include <aofkit/repair/repair_steps.h>

namespace aofkit::cli {
namespace {
// The lines that scripts match in redis-check-aof's output, which must therefore read the same.

/// Each prints its lines, and returns whether checking may go on.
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

/// The protocol lines that redis-check-aof reads before it stops.
std::uint64_t lines_read(const Examination& found) {
  const CommittedScan& scan = found.first;
  const bool stops_at_a_command =
      scan.stop == ScanStop::second_multi || scan.stop == ScanStop::stray_exec;
  return scan.seen.lines() + (scan.partial ? scan.partial->lines : 0) +
         (stops_at_a_command ? 3 : 0);
}

Location location_of(FileSystem& files, const Path& file) {
  if (!is_regular_file(files, file)) {
    throw Error(ErrorKind::failed,
                fmt::format("Cannot open file {}: {}", file,
                            files.info(file) ? "Is a directory" : "No such file or directory"));
  }
  return locate(files, file);
}

class Checker {
 public:
  explicit Checker(const CheckAofRequest& request)
      : request_(request),
        location_(location_of(files_, request.file)),
        diagnosis_(diagnose(files_, View::pin(files_, location_))) {
    for (const ExaminedPart& examined : diagnosis_.parts) {
      examined_[examined.part.entry.file] = &examined;
    }
  }

  bool run() {
    const bool is_multi_part = !location_.only_file;
    fmt::print("Start checking {} AOF\n", is_multi_part ? "Multi Part" : "Old-Style");
    if (is_multi_part && !manifest_is_valid(diagnosis_.view)) return false;
    bool announced_incrs = false;
    for (const Part& part : diagnosis_.view.parts) {
      if (is_multi_part && part.type == PartType::base) {
        fmt::print("Start to check BASE AOF ({} format).\n",
                   part.format == PartFormat::rdb ? "RDB" : "RESP");
      } else if (is_multi_part && !std::exchange(announced_incrs, true)) {
        fmt::print("Start to check INCR files.\n");
      }
      if (!check_part(part)) return false;
    }
    for (const Finding& finding : diagnosis_.manifest.findings) {
      if (finding.severity == Severity::warning) continue;
      fmt::print("AOF manifest is not valid: {}\nRun: {}\n", finding.message, finding.advice);
      return false;
    }
    if (is_multi_part) fmt::print("All AOF files and manifest are valid\n");
    return true;
  }

 private:
  [[nodiscard]] std::string name_of(const Part& part) const {
    return printable(location_.only_file ? request_.file.string() : part.entry.file);
  }

  [[nodiscard]] Path path_of(const Part& part) const {
    return request_.file.parent_path() / part.entry.file;
  }

  void print_status(const Part& part, std::string_view status) const {
    const char* const role = part.type == PartType::base ? "BASE " : "INCR ";
    fmt::print("{}AOF {} is {}\n", location_.only_file ? "" : role, name_of(part), status);
  }

  bool check_part(const Part& part) {
    const ExaminedPart* const examined = examined_[part.entry.file];
    if (!part.info || examined == nullptr) {
      fmt::print("Cannot open file {}: No such file or directory, aborting...\n", part.path);
      return false;
    }
    const Examination& found = examined->found;
    if (part.size() == 0 && found.is_sound()) {
      print_status(part, "empty");
      return true;
    }
    if (found.rdb && !print_rdb_lines(name_of(part), *found.rdb)) return false;
    if (request_.truncate_to) {
      if (const auto outcome = truncate_to_timestamp(part, found)) return *outcome;
    }
    if (!found.damage.empty()) print_damage_line(name_of(part), part, found);
    lines_ += lines_read(found);
    fmt::print("AOF analyzed: filename={}, size={}, ok_up_to={}, ok_up_to_line={}, diff={}\n",
               name_of(part), part.size(), found.damage.empty() ? part.end() : found.sound_end(),
               lines_, found.damage.empty() ? 0 : part.end() - found.sound_end());
    if (examined->has_wrong_crc) {
      fmt::print("AOF {} is not valid: it does not have the CRC64 that the manifest gives.\n",
                 name_of(part));
      return false;
    }
    if (!found.damage.empty()) return fix(part, found);
    print_status(part, "valid");
    return true;
  }

  /// Also for a part that was named on its own: a cut there would leave a hole before the next.
  [[nodiscard]] bool is_last_file(const Part& part) const {
    const auto later = parts_after_named(files_, location_);
    return later ? later->empty() : &part == &diagnosis_.view.parts.back();
  }

  bool fix(const Part& part, const Examination& found) {
    if (!request_.fix) {
      fmt::print("AOF {} is not valid. Use the --fix option to try fixing it.\n", name_of(part));
      return false;
    }
    if (!is_last_file(part)) {
      fmt::print("Failed to truncate AOF {} because it is not the last file\nRun: {}\n",
                 name_of(part), Remedy{Cure::repair, location_});
      return false;
    }
    if (found.foreign) {
      fmt::print("Failed to truncate AOF {} because it looks like {}\n", name_of(part),
                 *found.foreign);
      return false;
    }
    Claim claim{files_, location_};
    if (found.damage.front().commands_follow) {
      fmt::print("Whole commands follow the damage. To keep them, answer no and run: {}\n",
                 Remedy{Cure::salvage, location_});
    }
    fmt::print(
        "This will shrink the AOF {} from {} bytes, with {} bytes, to {} bytes\nContinue? [y/N]: ",
        name_of(part), part.size(), part.end() - found.sound_end(), found.sound_end());
    std::fflush(stdout);
    if (const int answer = std::cin.get(); answer != 'y' && answer != 'Y') {
      fmt::print("Aborting...\n");
      return false;
    }
    cut(std::move(claim), part, found.sound_end(), "");
    return true;
  }

  /// Nothing if damage comes before any later stamp.
  std::optional<bool> truncate_to_timestamp(const Part& part, const Examination& found) {
    const std::int64_t seconds = unix_seconds(*request_.truncate_to);
    const CommittedScan scan =
        scan_committed(*part.open(), {.end = found.commands_begin}, found.sound_end(),
                       {.latest_stamp = request_.truncate_to});
    const Offset at = scan.committed.end;
    if (at == found.sound_end()) {
      if (!found.damage.empty()) return std::nullopt;
      fmt::print("Truncate nothing in AOF {} to timestamp {}\n", name_of(part), seconds);
      print_status(part, "valid");
      return true;
    }
    if (at == Offset{0}) {
      fmt::print("AOF {} has nothing before timestamp {}, aborting...\n", path_of(part), seconds);
      return false;
    }
    if (!is_last_file(part)) {
      fmt::print(
          "Failed to truncate AOF {} to timestamp {} to offset {} because it is not the last "
          "file.\nRun: {}\n",
          path_of(part), seconds, at, Remedy{Cure::restore_to, location_, std::to_string(seconds)});
      return false;
    }
    cut(Claim{files_, location_}, part, at, fmt::format(" to timestamp {}", seconds));
    return true;
  }

  void cut(Claim claim, const Part& part, Offset at, std::string_view how) const {
    const Path saved =
        cut_part(std::move(claim), diagnosis_.view, *examined_.at(part.entry.file), at);
    fmt::print("Successfully truncated AOF {}{}\n", name_of(part), how);
    fmt::print("The removed bytes are in {}. To bring them back: {}\n", saved,
               Remedy{Cure::undo, location_});
  }

  FileSystem& files_ = local_file_system();
  const CheckAofRequest& request_;
  Location location_;
  Diagnosis diagnosis_;
  std::map<std::string_view, const ExaminedPart*> examined_;
  std::uint64_t lines_ = 1;
};

}  // namespace

bool check_aof(const CheckAofRequest& request) { return Checker{request}.run(); }

CommandSpec check_aof_spec() {
  return {
      "aofkit-check-aof",
      "FILE",
      "Stand in for redis-check-aof",
      "FILE is a manifest or a single AOF file, and comes after the option. The exit code is 0 if "
      "the AOF is valid in the end, and otherwise 1. What is cut is saved first, so aofctl repair "
      "--undo brings it back. Nothing is cut under a running server or inside a transaction.",
      {{"fix", "", "Cut the last file at its first damage, after asking on stdin"},
       {"truncate-to-timestamp", "SECONDS",
        "Cut the last file before the first command that is stamped later"},
       {"version", "", "Show the version"},
       {"help", "", "Show this help"}},
      {"aofkit-check-aof --fix appendonlydir/appendonly.aof.manifest"}};
}

}  // namespace aofkit::cli
