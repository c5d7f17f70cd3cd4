#include <aofkit/aofdir/codec/rdb_items.h>
#include <aofkit/aofdir/convert/downgrade.h>
#include <aofkit/aofdir/convert/function_library.h>
#include <aofkit/aofdir/convert/rdb_converter.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/read/replay.h>
#include <aofkit/aofdir/startup/objections.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::size_t kMostKindsNamed = 20;

class Objector {
 public:
  Objector(const std::vector<Content>& parts, const View& view, const KnownSettings& settings,
           const std::optional<ServerVersion>& target)
      : parts_(parts),
        view_(view),
        location_(view.location),
        settings_(settings),
        target_(target),
        first_(*parts.front().part),
        rdb_(parts.front().found->rdb) {}

  std::vector<Surprise> run(const CommandJudge& judge, const Progress& progress) && {
    if (target_) judge_format();
    if (target_ && rdb_ && rdb_->functions > 0 && rdb_->problem.empty()) judge_functions();
    if (rdb_) judge_modules();
    judge_databases();
    judge_default_user();
    judge_commands(judge, progress);
    return std::move(found_);
  }

 private:
  struct Kind {
    Objection objection;
    Path path;
    Offset first;
    std::string name;
    std::uint64_t count = 0;
    ByteCount bytes = 0;
    bool can_convert = true;
  };

  [[nodiscard]] std::string way_to_target(bool can_convert, std::string_view program) const {
    if (can_convert && target_->rdb().number >= 9) {
      return Remedy{Cure::convert, location_, target_->name()}.text();
    }
    return fmt::format("{} (with --redis-server PROGRAM, one that {})",
                       Remedy{Cure::export_for, location_, target_->name()}, program);
  }

  [[nodiscard]] std::string databases_setting() const {
    return settings_.is_cluster_node ? "cluster-databases" : "databases";
  }

  void judge_format() {
    const bool is_wrapped = rdb_ && rdb_->is_wrapped;
    std::string obstacle;
    if (rdb_ && rdb_->version && !target_->can_read(*rdb_->version)) {
      obstacle =
          fmt::format("the {} is {}, and {} reads up to {}", first_.is_dump ? "snapshot" : "base",
                      rdb_->version->header(), target_->name(), target_->rdb().header());
    } else if (is_wrapped && !has(*target_, Feature::compressed_rdb)) {
      obstacle =
          fmt::format("the base is compressed in a way that {} does not know", target_->name());
    } else if (!first_.is_dump && view_.layout == Layout::multi_part &&
               !has(*target_, Feature::multi_part)) {
      obstacle = fmt::format("{} does not know multi-part directories, and would ignore this one",
                             target_->name());
    }
    if (obstacle.empty()) return;
    const bool can_convert =
        !rdb_ || (rdb_->verdict != RdbVerdict::wrapped && rdb_->verdict != RdbVerdict::unsupported);
    std::string advice = way_to_target(can_convert, "can read the base");
    if (!first_.is_dump && view_.layout == Layout::multi_part &&
        !has(*target_, Feature::multi_part) &&
        is_regular_file(*first_.files, location_.legacy_file())) {
      advice = fmt::format(
          "it would load {} instead; if the parts are the data to keep, move that file out, and "
          "run: {}",
          location_.legacy_file(), advice);
    }
    found_.push_back({Surprise::Kind::too_new, first_.path, obstacle, advice, true});
  }

  void judge_functions() {
    if (!find_command("function", "load")->since.includes(*target_)) return;
    const auto file = first_.open();
    RdbItems items{*file, first_.end(), *rdb_->version, {}};
    // They precede the keys.
    for (auto item = items.next(true); item && item->keys == 0; item = items.next(true)) {
      std::string source;
      // One that cannot be decoded is among the RDB's flaws.
      if (item->id == kFunction || item->id == kEarlyFunction) {
        try_quietly([&] { source = library_in(items, *item); });
      }
      if (Losses losses;
          source.empty() || admit_library(source, writer_of(*rdb_), *target_, losses)) {
        continue;
      }
      const std::string name = config_word(library_name(source));
      found_.push_back({Surprise::Kind::too_new, first_.path,
                        fmt::format("the function library {} uses what only Valkey has, so {} "
                                    "would refuse to start, or fail to run it",
                                    name, target_->name()),
                        fmt::format("on Valkey, run FUNCTION DELETE {} or load it anew with "
                                    "'redis' for 'server'; then have that server rewrite or save",
                                    name),
                        true});
    }
  }

  /// Only a start shows whether a server has a module.
  [[nodiscard]] Surprise about_module(const Path& path, const std::string& what,
                                      const std::string& subject) const {
    return {Surprise::Kind::settings,
            path,
            fmt::format("it has {}, so a server starts only if it loads that module", what),
            fmt::format("{} (shows whether it does{})", Remedy{Cure::trial, location_},
                        location_.redis_conf ? "" : ", given the redis.conf as PATH"),
            false,
            subject};
  }

  void judge_modules() {
    for (const std::string& name : rdb_->modules) {
      if (target_ && is_built_into(*target_, name)) continue;
      if (settings_.loads_modules ||
          (target_ ? ships_with(*target_, name) : !location_.redis_conf)) {
        found_.push_back(about_module(first_.path, "data of the module " + name, name));
        continue;
      }
      found_.push_back(
          {target_ ? Surprise::Kind::needs_module : Surprise::Kind::settings, first_.path,
           fmt::format("it has data of the module {}, {}", name,
                       target_ ? fmt::format("which {} does not come with", target_->name())
                               : "and the redis.conf loads no module"),
           fmt::format("{} (or load the module, in a redis.conf that is given as PATH)",
                       Remedy{Cure::drop_module, location_, name}),
           true, name});
    }
  }

  void judge_databases() {
    Db highest;
    for (const Content& content : parts_) highest = std::max(highest, content.found->highest_db());
    if (!settings_.databases || highest.value() < *settings_.databases) return;
    const bool stops = rdb_ && rdb_->highest_db.value() >= *settings_.databases;
    if (settings_.is_cluster_node) {
      return found_.push_back(
          {Surprise::Kind::cluster_node, *location_.redis_conf,
           fmt::format("a cluster node has {}, and the data uses database {}, so it would {}",
                       *settings_.databases == 1 ? "only database 0"
                                                 : counted(*settings_.databases, "database"),
                       highest, stops ? "refuse to start" : "put those keys in another"),
           fmt::format("{} (then move or delete those keys, have the server save, and switch "
                       "cluster mode on again)",
                       command_to_set(location_, {"cluster-enabled no"})),
           stops});
    }
    found_.push_back(
        {Surprise::Kind::settings, *location_.redis_conf,
         fmt::format("'databases' is {}, and the data uses database {}, so a server would {}",
                     *settings_.databases, highest,
                     stops ? "refuse to start" : "put its keys in another"),
         command_to_set(location_, {fmt::format("databases {}", highest.value() + 1ULL)}), stops});
  }

  void judge_default_user() {
    const bool is_immune = target_ && (!has(*target_, Feature::replays_as_default_user) ||
                                       has(*target_, Feature::replays_past_the_acl));
    if (!settings_.limits_default_user || first_.is_dump || is_immune) return;
    found_.push_back(
        {Surprise::Kind::settings, *location_.redis_conf,
         "the default user may not run every command on every key, so a server silently drops the "
         "transactions in its AOF that this user may not run",
         "end the line 'user default' with '~* &* +@all'; with 'off', no client can use that"});
  }

  void judge_commands(const CommandJudge& judge, const Progress& progress) {
    std::map<std::string, Kind> kinds;
    const auto on_command = [&](const Command& command) {
      const auto objection = judge.objection_to(command);
      if (!objection) return;
      const std::string what = lower_case(objection->what);
      // A module's many commands must not crowd out one that is sure to stop a server.
      const std::size_t most =
          objection->kind == Objection::Kind::module ? kMostKindsNamed / 2 : kMostKindsNamed;
      if (kinds.size() >= most && !kinds.contains(what)) return;
      Kind& kind = kinds
                       .try_emplace(what, Kind{*objection, command.part->path, command.span.begin,
                                               std::string{command.name}})
                       .first->second;
      ++kind.count;
      kind.bytes += command.span.size();
      if (objection->kind != Objection::Kind::too_new || !kind.can_convert) return;
      Losses losses;
      Downgrader{*target_, *target_, losses}.translate(command, [](std::string_view /*bytes*/) {});
      kind.can_convert = !losses.loses_data();
    };
    // A scan takes these for its own, and shows them to no watch.
    const auto& renamed = settings_.new_names;
    const bool renames_steering =
        renamed.contains("select") || renamed.contains("multi") || renamed.contains("exec");
    for (const Content& content : parts_) {
      ReplayCursor cursor{content.found->commands_begin};
      if (content.has_suspect || renames_steering) {
        replay(*content.part, *content.part->open(), cursor, content.found->sound_end(), on_command,
               progress);
      }
    }
    for (const auto& named : kinds) found_.push_back(surprise_of(named.second));
  }

  [[nodiscard]] Surprise surprise_of(const Kind& kind) const {
    const Objection& objection = kind.objection;
    const std::string found = fmt::format("{} ({}, the first at offset {})", objection.what,
                                          counted(kind.count, "command"), kind.first);
    const Remedy drop{Cure::drop_command, location_, shell_word(kind.name)};
    switch (objection.kind) {
      case Objection::Kind::renamed:
        return {Surprise::Kind::settings,
                kind.path,
                fmt::format("the redis.conf renames or disables {}, so a server refuses to start",
                            found),
                "take that rename-command line out until the server has rewritten its AOF",
                true,
                kind.name};
      case Objection::Kind::beyond_databases:
        return {Surprise::Kind::settings, kind.path,
                fmt::format("'{}' is {}, so a server would silently skip {}", databases_setting(),
                            *settings_.databases, found),
                command_to_set(location_, {databases_setting() + " " + objection.takers})};
      case Objection::Kind::unknown:
        // Without the redis.conf, it may be a module's or a renamed one.
        if (!target_) {
          return {Surprise::Kind::settings,
                  kind.path,
                  fmt::format("no known server logs {}; unless a module or rename-command gives it "
                              "that name, a server refuses to start",
                              found),
                  drop.text(),
                  location_.redis_conf.has_value(),
                  kind.name};
        }
        return {Surprise::Kind::needs_module,
                kind.path,
                fmt::format("{} does not know {}, which is a module's or a fork's", target_->name(),
                            found),
                fmt::format("{} (or load the module, in a redis.conf that is given as PATH)", drop),
                true,
                kind.name,
                kind.first};
      case Objection::Kind::module:
        return about_module(kind.path, "a module's command, " + found, kind.name);
      case Objection::Kind::word_count:
        return {
            .kind = Surprise::Kind::bad_command,
            .path = kind.path,
            .explanation = fmt::format("a server stops at {}, or carries it out wrongly", found),
            .advice = fmt::format("{} (leaves out just those commands)",
                                  Remedy{Cure::salvage, location_}),
            .stops_start = true,
            .offset = kind.first,
            .commands = kind.count,
            .bytes = kind.bytes};
      case Objection::Kind::too_new: break;
    }
    return {
        Surprise::Kind::too_new,
        kind.path,
        fmt::format("{} would {} {}; it takes {}", target_->name(),
                    objection.stops_load ? "stop at" : "silently skip", found, objection.takers),
        way_to_target(kind.can_convert, "knows the command"),
        objection.stops_load,
        kind.name};
  }

  const std::vector<Content>& parts_;
  const View& view_;
  const Location& location_;
  const KnownSettings& settings_;
  const std::optional<ServerVersion>& target_;
  const Part& first_;
  const std::optional<RdbSummary>& rdb_;
  std::vector<Surprise> found_;
};

}  // namespace

std::vector<Surprise> objections_to(const std::vector<Content>& parts, const View& view,
                                    const KnownSettings& settings,
                                    const std::optional<ServerVersion>& target,
                                    const CommandJudge& judge, const Progress& progress) {
  if (parts.empty()) return {};
  return Objector{parts, view, settings, target}.run(judge, progress);
}

}  // namespace aofkit
