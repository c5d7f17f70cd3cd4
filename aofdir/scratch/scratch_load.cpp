#include <aofkit/aofdir/convert/rdb_converter.h>
#include <aofkit/aofdir/io/clock.h>
#include <aofkit/aofdir/scratch/scratch_load.h>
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
  if (!has(program.version, Feature::warns_of_failed_allocations)) {
    settings.push_back({"loglevel", {"debug"}});
  }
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
void count_keys(Client& server, Loaded& data) {
  const std::string keyspace = server.require({"INFO", "keyspace"}).text;
  for (const std::string_view line : split(keyspace, '\n')) {
    for (const std::string_view field : split(trimmed(line.substr(line.find(':') + 1)), ',')) {
      const auto number =
          parse_number<std::uint64_t>(field.substr(field.find('=') + 1)).value_or(0);
      if (field.starts_with("keys=")) data.keys += number;
      if (field.starts_with("expires=")) data.expiring_keys += number;
    }
  }
  const ServerInfo memory = server.info("memory");
  data.memory = static_cast<ByteCount>(memory.number("used_memory"));
  data.empty_memory =
      std::min(data.memory, static_cast<ByteCount>(memory.number("used_memory_startup")));
}

class ScratchLoad {
 public:
  ScratchLoad(const Path& folder, const ScratchSetup& setup, const MaterializeOptions& options,
              ByteCount data_limit)
      : folder_(folder),
        setup_(setup),
        options_(options),
        progress_(options.progress),
        data_limit_(data_limit) {}

  Loaded run(const std::vector<PartRange>& ranges) &&;

 private:
  Loaded load_and_save(const std::vector<PartRange>& ranges);
  void load(const std::vector<PartRange>& ranges);
  void save();
  [[nodiscard]] Part saved_base() const;
  bool mend(const Part& base);
  void require_loadable() const;

  const Path& folder_;
  const ScratchSetup& setup_;
  const MaterializeOptions& options_;
  const Progress& progress_;
  ByteCount data_limit_;
  Loaded data_;
  std::optional<ScratchServer> server_;
};

Loaded ScratchLoad::run(const std::vector<PartRange>& ranges) && {
  try {
    return load_and_save(ranges);
  } catch (const Error&) {
    // Even a question takes it some memory, and one that has none left just hangs up.
    if (server_) server_->log().require_enough_memory();
    throw;
  }
}

Loaded ScratchLoad::load_and_save(const std::vector<PartRange>& ranges) {
  load(ranges);
  if (!server_ || (!data_.refusals.empty() && !options_.allow_rejected)) return std::move(data_);
  count_keys(server_->client(), data_);
  if (options_.need == Need::load) return std::move(data_);
  save();
  if (options_.need == Need::mended_snapshot) mend(saved_base());
  if (options_.need != Need::keys) require_loadable();
  data_.snapshot = saved_base();
  return std::move(data_);
}

/// There is no server afterwards if it has stopped at an unknown command.
void ScratchLoad::load(const std::vector<PartRange>& ranges) {
  CopyPatches patches = setup_.patches;
  FileSystem& files = local_file_system();
  std::exception_ptr refusal;
  while (!server_ && !data_.refusals.stop) {
    remove_tree(files, folder_);
    files.create_folder(folder_, only_us(FileKind::folder));
    if (!ranges.empty()) {
      copy_for_scratch(ranges, patches, scratch_location(folder_), progress_);
      if (refusal && !mend(View::pin(files, scratch_location(folder_)).parts.front())) {
        std::rethrow_exception(refusal);
      }
    }
    try {
      const Duration began = wall_clock().uptime();
      server_.emplace(setup_.program.path, folder_, setup_.settings, progress_, data_limit_);
      data_.load_time = wall_clock().uptime() - began;
      data_.loads = 1;
    } catch (const UnknownCommand& unknown) {
      const bool is_new = patches.left_out.insert(lower_case(unknown.name)).second;
      if (!options_.allow_rejected || !is_new || patches.left_out.size() > kMostUnknownCommands) {
        data_.refusals.stop = unknown;
      }
    } catch (const Error& error) {
      if (error.kind() != ErrorKind::damaged || !options_.mends_base || ranges.empty() || refusal) {
        throw;
      }
      refusal = std::current_exception();
    }
  }
  if (server_) {
    require_enough_databases(server_->log());
    data_.refusals = refusals_of(*server_);
  }
  data_.refusals.unknown = patches.left_out;
  data_.refusals.has_short_commands = patches.leaves_out_short_commands;
}

/// The folder then holds an AOF with just the new base.
void ScratchLoad::save() {
  if (options_.format == PartFormat::aof) {
    server_->rewrite();
    return server_.reset();
  }
  const Path snapshot = server_->save();
  server_.reset();
  FileSystem& files = local_file_system();
  const Location location = scratch_location(folder_);
  const Entry base{to_string(PartName{location.name, Seq{1}, PartType::base, PartFormat::rdb}),
                   Seq{1}};
  remove_tree(files, location.aof_dir);
  files.create_folder(location.aof_dir, only_us(FileKind::folder));
  files.rename(snapshot, location.aof_dir / base.file, IfExists::fail);
  files.create(location.manifest, only_us(FileKind::regular))
      ->write_at(Offset{0}, write_manifest({.base = base}));
}

/// Returns whether it has.
bool ScratchLoad::mend(const Part& base) {
  FileSystem& files = local_file_system();
  const Loader loader{setup_.program.version};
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
    ScratchServer server{setup_.program.path, folder_, setup_.settings, progress_, data_limit_};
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
          setup_.program.name(), cause),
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

ScratchSetup set_up(const ScratchProgram& program, const std::vector<PartRange>& ranges,
                    const LoadNeeds& needs, const MaterializeOptions& options) {
  const bool misreplays = has(program.version, Feature::replays_expired_fields_wrongly);
  ScratchSetup setup{
      .program = program,
      .settings = settings_for(program, ranges, options, needs),
      .patches = {.revives_persisted_fields = misreplays && needs.persists_fields,
                  .ignores_deadlines = misreplays && needs.consults_fields &&
                                       has(program.version, Feature::can_ignore_deadlines),
                  .leaves_out_short_commands = needs.has_short_commands},
      .is_importing = needs.open_imports > 0};
  if (misreplays && needs.consults_fields && (needs.expires_fields || needs.persists_fields) &&
      !setup.patches.ignores_deadlines) {
    setup.warnings.push_back(fmt::format(
        "{} takes a hash field for gone if its deadline has passed when HINCRBY, HSETEX or SORT "
        "is replayed on it, as it would at a restart; with --redis-server, {} or later gets that "
        "right",
        program.name(), since_of(Feature::can_ignore_deadlines).text()));
  }
  return setup;
}

void Loaded::add(const Loaded& more) {
  refusals.add(more.refusals);
  warnings.insert(warnings.end(), more.warnings.begin(), more.warnings.end());
  keys += more.keys;
  expiring_keys += more.expiring_keys;
  memory += more.memory - std::min(empty_memory, more.empty_memory);
  empty_memory = std::max(empty_memory, more.empty_memory);
  load_time += more.load_time;
  loads += more.loads;
}

Loaded load_in_scratch(const std::vector<PartRange>& ranges, const Path& folder,
                       const ScratchSetup& setup, const MaterializeOptions& options,
                       ByteCount data_limit) {
  return ScratchLoad{folder, setup, options, data_limit}.run(ranges);
}

Materialized conclude(Loaded loaded, const std::vector<PartRange>& ranges,
                      const ScratchSetup& setup, const MaterializeOptions& options) {
  Materialized data{.snapshot = std::move(loaded.snapshot),
                    .warnings = setup.warnings,
                    .is_importing = setup.is_importing,
                    .server = setup.program,
                    .keys = loaded.keys,
                    .expiring_keys = loaded.expiring_keys,
                    .memory = loaded.memory,
                    .load_time = loaded.load_time,
                    .loads = loaded.loads};
  data.warnings.insert(data.warnings.end(), loaded.warnings.begin(), loaded.warnings.end());
  if (loaded.refusals.empty()) return data;
  data.rejections = rejections_of(loaded.refusals, setup.program, ranges, options.progress);
  if (!options.allow_rejected || loaded.refusals.stop) data.rejections->raise();
  data.warnings.push_back(data.rejections->description + "; the result lacks them");
  return data;
}

}  // namespace aofkit
