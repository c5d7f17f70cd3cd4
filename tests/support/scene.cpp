#include "tests/support/scene.h"

#include <aofkit/aofdir/codec/crc64.h>
#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit::testing {

std::string commands(std::string_view text) {
  std::string bytes;
  for (const std::string_view command : split(text, ';')) {
    if (trimmed(command).starts_with('#')) {
      bytes += fmt::format("{}\r\n", trimmed(command));
    } else {
      append_command(bytes, split(trimmed(command), ' '));
    }
  }
  return bytes;
}

std::string rdb_file(std::string_view body, std::string_view header) {
  std::string bytes = fmt::format("{}{}\xff", header, body);
  const std::uint64_t crc = extend_rdb_checksum(0, bytes);
  for (unsigned shift = 0; shift < 64; shift += 8) bytes += static_cast<char>(crc >> shift);
  return bytes;
}

std::string rdb_string(std::string_view key, std::string_view value) {
  return fmt::format("{}{}{}{}{}", '\0', static_cast<char>(key.size()), key,
                     static_cast<char>(value.size()), value);
}

std::string incr_path(int seq) {
  return fmt::format("/data/appendonlydir/appendonly.aof.{}.incr.aof", seq);
}

std::string base_path(int seq, std::string_view format) {
  return fmt::format("/data/appendonlydir/appendonly.aof.{}.base.{}", seq, format);
}

void put_parts(MemoryFileSystem& files, const std::string& base,
               const std::vector<std::string>& incrs, int seq) {
  const Path base_file = base_path(seq, base.starts_with("REDIS") ? "rdb" : "aof");
  std::string manifest = fmt::format("file {} seq {} type b\n", base_file.filename(), seq);
  files.put(base_file, base);
  for (const std::string& incr : incrs) {
    files.put(incr_path(seq), incr);
    manifest += fmt::format("file {} seq {} type i\n", Path{incr_path(seq)}.filename(), seq);
    ++seq;
  }
  files.put(kManifest, manifest);
}

Location here() { return location_in(kDir); }

std::optional<Error> error_of(const std::function<void()>& act) {
  try {
    act();
    return std::nullopt;
  } catch (const Error& error) {
    return error;
  }
}

void unless_refused(const std::function<void()>& act) {
  const auto error = error_of(act);
  if (error && error->kind() != ErrorKind::refused) throw Error{*error};
}

bool throws(ErrorKind kind, std::string_view text, const std::function<void()>& act) {
  const auto error = error_of(act);
  const bool fits = error && error->kind() == kind &&
                    std::string_view{error->what()}.find(text) != std::string_view::npos;
  if (error && !fits) {
    fmt::print(stderr, "it threw {}: {}\n", static_cast<int>(error->kind()), error->what());
  }
  return fits;
}

}  // namespace aofkit::testing
