#pragma once

// Small AOF files and directories for tests.

#include <aofkit/aofdir/view.h>

#include "tests/support/memory_file_system.h"

namespace aofkit::testing {

inline constexpr const char* kDir = "/data";
inline constexpr const char* kManifest = "/data/appendonlydir/appendonly.aof.manifest";
inline constexpr const char* kLegacy = "/data/appendonly.aof";

/// The words are split at spaces, and commands at semicolons. One that starts with `#` is an
/// annotation.
std::string commands(std::string_view text);

/// An RDB with this body between its header and its end, and a checksum that holds.
std::string rdb_file(std::string_view body = {}, std::string_view header = "REDIS0009");
/// The body for one short string key.
std::string rdb_string(std::string_view key, std::string_view value);

std::string incr_path(int seq);
std::string base_path(int seq, std::string_view format = "aof");

/// Writes a multi-part AOF under `kDir`, numbered from `seq`. The base's name follows its content.
void put_parts(MemoryFileSystem& files, const std::string& base,
               const std::vector<std::string>& incrs, int seq = 1);

Location here();

/// The Error that `act` throws, if it does.
std::optional<Error> error_of(const std::function<void()>& act);
/// For a retry, which is refused if the first run got as far as publishing.
void unless_refused(const std::function<void()>& act);
bool throws(ErrorKind kind, std::string_view text, const std::function<void()>& act);

/// What a server would hold after starting on `dir`, such as "0/a=1 0/n=2"; or "refuses". It is a
/// model that knows SET, INCR and FLUSHALL, and shares no code with the loader. With
/// `cuts_torn_end` the last file is taken up to its first damage.
std::string dataset(const MemoryFileSystem& files, const Path& dir = kDir,
                    bool cuts_torn_end = false);

}  // namespace aofkit::testing
