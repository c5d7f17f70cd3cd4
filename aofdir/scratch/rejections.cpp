#include <aofkit/aofdir/read/word_heads.h>
#include <aofkit/aofdir/scratch/rejections.h>
#include <aofkit/aofdir/scratch/scratch_copy.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

/// Commands of one kind that were rejected for one reason.
struct RejectedKind {
  std::uint64_t count = 0;
  std::string reason;
  std::string first_place;
};

using RejectedKinds = std::map<std::string, RejectedKind>;

/// What the files show: the commands that are too new for the program, or that it does not know.
struct Survey {
  RejectedKinds kinds;
  std::map<std::string, std::uint64_t> explained;  ///< By the names that the server's log uses.
  std::uint64_t unknown_count = 0;
  std::optional<Since> takers;
};

Survey survey(const std::vector<PartRange>& ranges, const ScratchProgram& program,
              const std::set<std::string>& unknown, const Progress& progress) {
  Survey found;
  const auto on_command = [&](const Command& command) {
    const CommandFacts* const facts = facts_of(command);
    const bool is_short = is_too_short(command.word_count, facts);
    const bool is_unknown =
        is_short || (!unknown.empty() && unknown.contains(lower_case(command.name)));
    const bool may_be_new =
        facts != nullptr &&
        (!facts->since.includes(program.version) || !forms_of(*facts).empty() ||
         (facts->first_option > 0 && std::cmp_greater(command.word_count, facts->first_option)));
    const auto novelty =
        may_be_new ? novelty_for(program.version, WordHeads{command}.words(), command.word_count)
                   : std::nullopt;
    if (!novelty && !is_unknown) return;
    found.unknown_count += is_unknown ? 1 : 0;
    if (novelty) {
      ++found.explained[std::string{facts->name}];
      found.takers = found.takers.value_or(novelty->since).with(novelty->since);
    }
    RejectedKind& kind = found.kinds[novelty ? novelty->what : config_word(command.name)];
    if (kind.count++ > 0) return;
    kind.first_place =
        fmt::format("{}:{}", printable(command.part->entry.file), command.span.begin);
    kind.reason = novelty ? "it takes " + novelty->since.text()
                          : "Unknown command: a module's, a renamed one or a fork's";
    if (is_short) kind.reason = "too few words";
  };
  replay_ranges(ranges, on_command, progress);
  return found;
}

/// The log blames EXEC for whatever fails inside a transaction. The counters know which.
std::map<std::string, ScratchLog::Refusal> refusals_by_name(ScratchServer& server) {
  auto refusals = server.log().refusals();
  const auto in_transactions = refusals.extract("exec");
  if (!in_transactions) return refusals;
  constexpr std::string_view kPrefix = "cmdstat_";
  constexpr std::string_view kFailed = "failed_calls=";
  const std::string stats = server.client().require({"INFO", "commandstats"}).text;
  std::uint64_t unnamed = in_transactions.mapped().count;
  for (const std::string_view line : split(stats, '\n')) {
    const std::size_t failed_at = line.find(kFailed);
    if (!line.starts_with(kPrefix) || failed_at == std::string_view::npos) continue;
    const std::string name{line.substr(kPrefix.size(), line.find(':') - kPrefix.size())};
    const auto digits = trimmed(split(line.substr(failed_at + kFailed.size()), ',').front());
    const std::uint64_t failed = std::min(parse_number<std::uint64_t>(digits).value_or(0), unnamed);
    if (failed == 0) continue;
    auto& refusal =
        refusals.try_emplace(name, ScratchLog::Refusal{0, in_transactions.mapped().first_error})
            .first->second;
    refusal.count += failed;
    unnamed -= failed;
  }
  if (unnamed > 0) refusals["exec"] = {unnamed, in_transactions.mapped().first_error};
  return refusals;
}

}  // namespace

void Refusals::add(const Refusals& more) {
  failed += more.failed;
  for (const auto& [name, refusal] : more.by_name) {
    by_name.try_emplace(name, ScratchLog::Refusal{0, refusal.first_error}).first->second.count +=
        refusal.count;
  }
  unknown.insert(more.unknown.begin(), more.unknown.end());
  has_short_commands = has_short_commands || more.has_short_commands;
  if (!stop) stop = more.stop;
}

Refusals refusals_of(ScratchServer& server) {
  return {
      static_cast<std::uint64_t>(server.client().info("stats").number("unexpected_error_replies")),
      refusals_by_name(server)};
}

Rejections rejections_of(const Refusals& refusals, const ScratchProgram& program,
                         const std::vector<PartRange>& ranges, const Progress& progress) {
  Survey found = survey(ranges, program, refusals.unknown, progress);
  for (const auto& [name, refusal] : refusals.by_name) {
    if (refusal.count <= found.explained[name]) continue;
    const CommandFacts facts{name};
    found.kinds[printable(spelling_of(facts))] = {refusal.count - found.explained[name],
                                                  "it said " + refusal.first_error};
  }
  std::uint64_t named = 0;
  std::vector<std::string> texts;
  for (const auto& [what, kind] : found.kinds) {
    named += kind.count;
    texts.push_back(fmt::format("{} {} ({}{})", kind.count, what, kind.reason,
                                kind.first_place.empty() ? "" : "; first at " + kind.first_place));
  }
  const std::uint64_t count = std::max(named, refusals.failed + found.unknown_count);
  if (count == 0 && refusals.stop) throw UnknownCommand{*refusals.stop};
  if (count > named) texts.push_back(fmt::format("{} that it does not name", count - named));
  return Rejections{count,
                    fmt::format("the scratch server, {}, rejected {}: {}", program.name(),
                                counted(count, "command"), fmt::join(texts, ", ")),
                    found.takers.value_or(Since{}), found.takers || !refusals.unknown.empty()};
}

void Rejections::raise() const {
  const std::string servers = takers.text();
  const Error error{
      ErrorKind::damaged,
      description,
      {.advice = servers.empty()
                     ? "name the server that wrote them with --redis-server, and give its "
                       "redis.conf as PATH for its modules and renamed commands"
                     : fmt::format("name a {} with --redis-server", servers)}};
  if (is_unfit) throw UnfitScratchServer{error};
  throw Error{error};
}

}  // namespace aofkit
