#include <cstdlib>
#include <thread>

#include <aofkit/aofdir/scratch_load.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/names.h>

namespace aofkit {
namespace {

// Room for a MOVE or SWAPDB to a database that no SELECT names.
constexpr std::uint32_t kGenerousDatabases = 256;
constexpr std::uint32_t kMostDatabases = 1'000'000;

Ownership only_us(std::uint32_t mode) { return {::geteuid(), ::getegid(), mode}; }

/// A server that is sent a SELECT beyond its databases stays in the one it is in, and merges data.
Directive enough_databases(const std::vector<Slice>& slices, const ScratchOptions& options) {
  Db highest;
  for (const Slice& slice : slices) highest = std::max(highest, slice.highest_db);
  const auto given = setting(options.settings, "databases");
  const std::uint32_t allowed =
      given ? parse_number<std::uint32_t>(*given).value_or(0) : kMostDatabases;
  if (highest.value() >= allowed) {
    throw Error(
        ErrorKind::refused,
        fmt::format("the AOF selects database {}, and 'databases' is {}", highest,
                    printable(given.value_or("at most a million"))),
        {.advice = fmt::format("raise it in the redis.conf, or add --server-arg 'databases {}'",
                               highest.value() + 1ULL)});
  }
  return {"databases",
          {given.value_or(std::to_string(std::max(kGenerousDatabases, highest.value() + 1)))}};
}

void copy_slices(const std::vector<Slice>& slices, const Location& to, const Progress& progress) {
  FileSystem& files = local_file_system();
  files.create_folder(to.aof_dir, only_us(0700));
  Manifest manifest;
  for (const Slice& slice : slices) {
    // The names stay, so that the server's complaints name the user's files.
    const Entry entry{slice.part.entry.file, Seq{std::ssize(manifest.incrs) + 1}};
    if (&slice == &slices.front() && slice.part.type != PartType::incr) {
      manifest.base = Entry{entry.file, Seq{1}};
    } else {
      manifest.incrs.push_back(entry);
    }
    copy_span(*slice.part.open(), {Offset{0}, slice.end},
              *files.create(to.aof_dir / entry.file, only_us(0600)), Offset{0}, progress);
  }
  files.create(to.manifest, only_us(0600))->write_at(Offset{0}, write_manifest(manifest));
}

Location scratch_location(const Path& folder) {
  return location_in(folder, {"aofkit-scratch.aof", ""});
}

}  // namespace

PrivateFolder::PrivateFolder(Path path) : path_(std::move(path)) {
  remove_tree(local_file_system(), path_);
  local_file_system().create_folder(path_, only_us(0700));
}

PrivateFolder::PrivateFolder() {
  const char* const tmpdir = std::getenv("TMPDIR");
  const Path parent =
      local_file_system().resolve(tmpdir != nullptr && *tmpdir != '\0' ? tmpdir : "/tmp");
  std::string pattern = (parent / "aofkit-XXXXXX").string();
  if (::mkdtemp(pattern.data()) == nullptr) {
    throw Error::from_errno(errno, "create a private folder", parent);
  }
  path_ = pattern;
}

PrivateFolder::~PrivateFolder() {
  attempt([this] { remove_tree(local_file_system(), path_); });
}

ScratchLoad::ScratchLoad(const PrivateFolder& folder, const std::vector<Slice>& slices,
                         const ScratchOptions& options, PartFormat snapshot_format,
                         const Progress& progress)
    : folder_(folder.path()) {
  scratch_program(options);  // Fails before the copying does its work.
  const Location location = scratch_location(folder_);
  const Directives extra{
      enough_databases(slices, options),
      {"appendfilename", {location.name}},
      {"aof-use-rdb-preamble", {snapshot_format == PartFormat::rdb ? "yes" : "no"}}};
  if (!slices.empty()) copy_slices(slices, location, progress);
  server_.emplace(folder_, options, extra, progress);
  if (const std::string line = server_->log_line_with("DB index"); !line.empty()) {
    throw Error(ErrorKind::refused,
                "the AOF uses more databases than the scratch server has: " + line,
                {.advice = "add --server-arg 'databases N' with your server's number"});
  }
}

Part ScratchLoad::take_snapshot() {
  server_->rewrite();
  server_.reset();
  const View view = View::pin(local_file_system(), scratch_location(folder_));
  view.require_complete();
  const auto name =
      view.base() != nullptr ? parse_part_name(view.base()->entry.file) : std::nullopt;
  if (!name || name->name != view.location.name || view.parts.size() > 2) {
    throw Error(ErrorKind::failed,
                "the scratch server wrote no new base; it must be Redis 7 or later, or Valkey");
  }
  return *view.base();
}

ServerVersion scratch_version(const PrivateFolder& folder, const ScratchOptions& options) {
  const Path program = scratch_program(options);
  const Path output = folder.path() / "version.log";
  const ChildProcess process{program, {"--version"}, folder.path(), output};
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds{10};
  while (!process.has_ended() && std::chrono::steady_clock::now() < deadline) {
    std::this_thread::sleep_for(std::chrono::milliseconds{2});
  }
  const std::string said = read_bytes(*open_existing(local_file_system(), output), Offset{0}, 200);
  for (const std::string_view word : split(said, ' ')) {
    if (!word.starts_with("v=")) continue;
    const ServerVersion version = ServerVersion::parse(
        fmt::format("{}-{}", said.starts_with("Redis") ? "redis" : "valkey", word.substr(2)));
    if (version.has_commands_of(7, 0)) return version;
  }
  throw Error(ErrorKind::failed,
              fmt::format("is not Redis 7 or later, or Valkey: to --version it says {}",
                          config_word(trimmed(said))),
              {.file = program, .advice = "name another with --redis-server"});
}

ScratchOptions with_settings_of(const Location& location, ScratchOptions options) {
  options.settings.insert(options.settings.begin(), location.server_settings.begin(),
                          location.server_settings.end());
  return options;
}

}  // namespace aofkit
