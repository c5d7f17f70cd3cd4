#include <aofkit/aofdir/convert/rdb_converter.h>
#include <aofkit/aofdir/io/clock.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scratch/materialize.h>
#include <aofkit/aofdir/scratch/scratch_conf.h>
#include <aofkit/aofdir/scratch/scratch_copy.h>
#include <aofkit/aofdir/server/scratch_settings.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/manifest/names.h>

namespace aofkit {
namespace {

// Room for a MOVE or SWAPDB to a database that no SELECT names.
constexpr std::uint32_t kGenerousDatabases = 256;
constexpr std::uint32_t kMostDatabases = 1'000'000;
// Each costs another load.
constexpr std::size_t kMostUnknownCommands = 32;

/// A server that is sent a SELECT beyond its databases stays in the one it is in, and merges data.
Directive enough_databases(const std::vector<PartRange>& ranges, const Directives& settings,
                           const std::string& name) {
  Db highest;
  for (const PartRange& range : ranges) highest = std::max(highest, range.highest_db);
  const auto given = setting(settings, name);
  const std::uint32_t allowed =
      given ? parse_number<std::uint32_t>(*given).value_or(0) : kMostDatabases;
  if (highest.value() >= allowed) {
    throw Error(ErrorKind::refused,
                fmt::format("the AOF selects database {}, and '{}' is {}", highest, name,
                            printable(given.value_or("at most a million"))),
                {.advice = fmt::format("raise it in the redis.conf, or add --server-arg '{} {}'",
                                       name, highest.value() + 1ULL)});
  }
  return {name,
          {given.value_or(std::to_string(std::max(kGenerousDatabases, highest.value() + 1)))}};
}

Directives settings_for(const ScratchProgram& program, const std::vector<PartRange>& ranges,
                        const MaterializeOptions& request, const LoadNeeds& needs) {
  Directives settings = known_to(program.version, request.inherited);
  // Outside cluster mode a slot that was flushed or moved away would keep its keys.
  if (needs.cluster_mode) settings.push_back({"cluster-enabled", {"yes"}});
  settings.insert(settings.end(), request.scratch.settings.begin(), request.scratch.settings.end());
  const bool has_own_count = switch_in(settings, "cluster-enabled").value_or(false) &&
                             has(program.version, Feature::cluster_databases);
  settings.push_back(
      enough_databases(ranges, settings, has_own_count ? "cluster-databases" : "databases"));
  settings.push_back({"aof-use-rdb-preamble", {request.format == PartFormat::rdb ? "yes" : "no"}});
  return settings;
}

void require_enough_databases(const ScratchLog& log) {
  for (const auto& [name, refusal] : log.refusals()) {
    if (!contains(refusal.first_error, "DB index")) continue;
    throw Error(ErrorKind::refused,
                "the AOF uses more databases than the scratch server has: " + refusal.first_error,
                {.advice = "add --server-arg 'databases N' with your server's number"});
  }
}

/// From lines such as "db0:keys=3,expires=1,avg_ttl=0".
void count_keys(Client& server, Materialized& data) {
  const std::string keyspace = server.require({"INFO", "keyspace"}).text;
  for (const std::string_view line : split(keyspace, '\n')) {
    for (const std::string_view field : split(trimmed(line.substr(line.find(':') + 1)), ',')) {
      const auto number =
          parse_number<std::uint64_t>(field.substr(field.find('=') + 1)).value_or(0);
      if (field.starts_with("keys=")) data.keys += number;
      if (field.starts_with("expires=")) data.expiring_keys += number;
    }
  }
  data.memory = static_cast<ByteCount>(server.info("memory").number("used_memory"));
}

/// A scratch server that has loaded all of the ranges.
class ScratchLoad {
 public:
  ScratchLoad(const PrivateFolder& folder, const std::vector<PartRange>& ranges,
              const MaterializeOptions& request);
  Materialized finish(Need need) &&;

 private:
  [[nodiscard]] Part saved_base() const;
  bool mend(const Part& base);
  void require_loadable() const;

  Path folder_;
  Progress progress_;
  Materialized data_;
  Directives settings_;
  std::optional<ScratchServer> server_;
};

ScratchLoad::ScratchLoad(const PrivateFolder& folder, const std::vector<PartRange>& ranges,
                         const MaterializeOptions& request)
    : folder_(folder.path() / "server"), progress_(request.progress) {
  const ScratchProgram& program = data_.server = identify_in(folder, request.scratch, progress_);
  require_private(request.scratch.settings);
  require_readable(ranges, program, request.inherited, request.scratch.settings);
  const LoadNeeds needs = needs_of(ranges, request.progress);
  settings_ = settings_for(program, ranges, request, needs);

  data_.is_importing = needs.open_imports > 0;
  const bool misreplays = has(program.version, Feature::replays_expired_fields_wrongly);
  CopyPatches patches{.revives_persisted_fields = misreplays && needs.persists_fields,
                      .ignores_deadlines = misreplays && needs.consults_fields &&
                                           has(program.version, Feature::can_ignore_deadlines)};
  if (misreplays && needs.consults_fields && (needs.expires_fields || needs.persists_fields) &&
      !patches.ignores_deadlines) {
    data_.warnings.push_back(fmt::format(
        "{} takes a hash field for gone if its deadline has passed when HINCRBY, HSETEX or SORT "
        "is replayed on it, as it would at a restart; with --redis-server, {} or later gets that "
        "right",
        program.name(), since_of(Feature::can_ignore_deadlines).text()));
  }

  patches.leaves_out_short_commands = needs.has_short_commands;
  FileSystem& files = local_file_system();
  std::exception_ptr refusal;
  while (!server_) {
    remove_tree(files, folder_);
    files.create_folder(folder_, only_us(FileKind::folder));
    if (!ranges.empty()) {
      copy_for_scratch(ranges, patches, scratch_location(folder_), request.progress);
      if (refusal && !mend(View::pin(files, scratch_location(folder_)).parts.front())) {
        std::rethrow_exception(refusal);
      }
    }
    try {
      const Duration began = wall_clock().uptime();
      server_.emplace(program.path, folder_, settings_, request.progress);
      data_.load_time = wall_clock().uptime() - began;
    } catch (const UnknownCommand& unknown) {
      const bool is_new = patches.left_out.insert(lower_case(unknown.name)).second;
      if (request.allow_rejected && is_new && patches.left_out.size() <= kMostUnknownCommands) {
        continue;
      }
      const auto found = rejections_of(nullptr, program, ranges, patches, request.progress);
      if (found->count == 0) throw;
      found->raise();
    } catch (const Error& error) {
      if (error.kind() != ErrorKind::damaged || !request.mends_base || ranges.empty() || refusal) {
        throw;
      }
      refusal = std::current_exception();
    }
  }
  require_enough_databases(server_->log());
  data_.rejections = rejections_of(&*server_, program, ranges, patches, request.progress);
  if (!data_.rejections) return;
  if (!request.allow_rejected) data_.rejections->raise();
  data_.warnings.push_back(data_.rejections->description + "; the result lacks them");
}

Materialized ScratchLoad::finish(Need need) && {
  if (need == Need::load) {
    count_keys(server_->client(), data_);
    return std::move(data_);
  }
  server_->rewrite();
  server_.reset();
  if (need == Need::mended_snapshot) mend(saved_base());
  if (need != Need::keys) require_loadable();
  data_.snapshot = saved_base();
  return std::move(data_);
}

/// Returns whether it has.
bool ScratchLoad::mend(const Part& base) {
  FileSystem& files = local_file_system();
  const Loader loader{data_.server.version};
  const auto [found, flaws] = examine_for(loader, base, {.max_damage = 1, .progress = progress_});
  if (loading_with(flaws) != Loading::once_mended) return false;
  const auto mended = files.create(folder_ / "mended.rdb", only_us(FileKind::regular));
  data_.warnings.push_back(write_mended(base, found, flaws, loader, *mended, progress_));
  files.rename(mended->path(), base.path, IfExists::replace);
  return true;
}

void ScratchLoad::require_loadable() const {
  std::string cause;
  std::vector<RdbFlaw> flaws;
  try {
    ScratchServer server{data_.server.path, folder_, settings_, progress_};
    const auto refusals = server.log().refusals();
    if (refusals.empty()) return;
    cause = fmt::format("it rejects its own {} (it said {})", printable(refusals.begin()->first),
                        refusals.begin()->second.first_error);
  } catch (const Error& error) {
    if (error.kind() != ErrorKind::damaged) throw;
    flaws = flaws_of(saved_base(), progress_);
    cause = flaws.empty() ? error.cause() : flaws.front().text();
  }
  const bool is_stream = !flaws.empty() && flaws.front().kind == FlawKind::stream_counts;
  throw Error(
      ErrorKind::failed,
      fmt::format(
          "the scratch server, {}, saved a snapshot that it cannot load, so that was not used: {}",
          data_.server.name(), cause),
      {.advice = is_stream
                     ? "on your server, add an entry to that stream and trim it away with XTRIM; "
                       "until then, keep the server from rewriting its AOF too"
                     : "name another release with --redis-server"});
}

Part ScratchLoad::saved_base() const {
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

}  // namespace

Materialized materialize(const std::vector<PartRange>& ranges, const PrivateFolder& folder,
                         const MaterializeOptions& options) {
  return ScratchLoad{folder, ranges, options}.finish(options.need);
}

void require_readable(const std::vector<PartRange>& ranges, const ScratchProgram& program,
                      const Directives& inherited, const Directives& given) {
  const auto version = ranges.empty() ? std::nullopt : rdb_version_of(&ranges.front().part);
  // Told to, Valkey tries a foreign version all the same.
  const bool tries_any = program.version.family == ServerVersion::Family::valkey &&
                         (setting(inherited, "rdb-version-check") == "relaxed" ||
                          setting(given, "rdb-version-check") == "relaxed");
  if (!version || program.can_read(*version) || tries_any) return;
  const std::string readers = readers_of(*version).text();
  throw UnfitScratchServer{
      {ErrorKind::damaged,
       fmt::format("the scratch server, {}, cannot read RDB format version {} ({})", program.name(),
                   version->number, version->header()),
       {.file = ranges.front().part.path,
        .advice =
            fmt::format("name a {} with --redis-server; {} says how to convert it",
                        readers.empty() ? "newer server" : readers, Remedy{Cure::check_target})}}};
}

ScratchProgram identify_in(const PrivateFolder& folder, const ScratchOptions& options,
                           const Progress& progress) {
  return identify_scratch_program(options, folder.path() / "probe", progress);
}

}  // namespace aofkit
