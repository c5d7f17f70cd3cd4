#include <algorithm>
#include <array>

#include <aofkit/aofdir/codec/resp_scanner.h>
#include <aofkit/aofdir/codec/split_command.h>
#include <aofkit/aofdir/convert/conversion.h>
#include <aofkit/aofdir/convert/downgrade.h>
#include <aofkit/aofdir/read/other_databases.h>
#include <aofkit/aofdir/startup/command_judge.h>
#include <aofkit/core/escape.h>
#include <aofkit/core/text.h>

namespace aofkit {

namespace {

std::optional<Db> highest_db_named(const Command& command) {
  const std::vector<Db> named = other_databases_of(command);
  return named.empty() ? std::nullopt : std::optional{std::ranges::max(named)};
}

}  // namespace

bool ships_with(const ServerVersion& server, std::string_view name) {
  return has(server, Feature::ships_modules) &&
         matches_any({"ReJSON-RL", "MBbloom*",  "CMSk-TYPE", "TopK-TYPE", "TDIS-TYPE", "TSDB-TYPE",
                      "ft_*",      "scdtype00", "vectorset", "json.*",    "ft.*",      "_ft.*",
                      "ts.*",      "bf.*",      "cf.*",      "cms.*",     "topk.*",    "tdigest.*",
                      "vadd",      "vrem",      "vsetattr"},
                     name);
}

bool is_built_into(const ServerVersion& server, std::string_view name) {
  return has(server, Feature::ships_modules) &&
         matches_any({"vectorset", "vadd", "vrem", "vsetattr"}, name);
}

/// A module's commands have a dot in their names, but for those that Redis itself ships.
bool CommandJudge::is_nobodys(std::string_view name) const {
  return counts_words_ && !settings_.loads_modules && !contains(name, ".") &&
         find_command(name) == nullptr && !has_subcommands(name) &&
         !is_built_into(newest_release(ServerVersion::Family::redis).version, name);
}

bool CommandJudge::refuses_extra_words() const {
  return target_ && has(*target_, Feature::checks_logged_arity);
}

std::optional<Objection> CommandJudge::objection_to_count(const Command& command,
                                                          const CommandFacts* facts) const {
  if (!counts_words_) return std::nullopt;
  if (is_too_short(command.word_count, facts) ||
      (command.word_count == 1 && has_subcommands(command.name))) {
    return Objection{Objection::Kind::word_count,
                     config_word(command.name) + " with too few words"};
  }
  if (facts != nullptr && facts->arity > 0 && std::cmp_greater(command.word_count, facts->arity) &&
      refuses_extra_words()) {
    return Objection{Objection::Kind::word_count,
                     config_word(command.name) + " with too many words"};
  }
  return std::nullopt;
}

std::optional<Objection> CommandJudge::objection_to(const Command& command) const {
  if (!settings_.new_names.empty()) {
    const std::string name = lower_case(command.name);
    for (const auto& [own_name, new_name] : settings_.new_names) {
      if (new_name == name) {
        return objection_to_count(command, find_command(own_name, command.argument));
      }
    }
    if (settings_.new_names.contains(name)) {
      return Objection{Objection::Kind::renamed, config_word(command.name)};
    }
  }
  const CommandFacts* const facts = find_command(command.name, command.argument);
  if (auto objection = objection_to_count(command, facts)) return objection;
  if (const auto db = settings_.databases ? highest_db_named(command) : std::nullopt;
      db && db->value() >= *settings_.databases) {
    return Objection{Objection::Kind::beyond_databases, config_word(command.name),
                     std::to_string(db->value() + 1ULL), false};
  }
  if (!target_) {
    return is_nobodys(command.name)
               ? std::optional{Objection{Objection::Kind::unknown, config_word(command.name)}}
               : std::nullopt;
  }
  if (facts == nullptr) {
    if (is_built_into(*target_, command.name)) return std::nullopt;
    if (settings_.loads_modules || ships_with(*target_, command.name)) {
      return Objection{Objection::Kind::module, config_word(command.name), "", false};
    }
    return Objection{Objection::Kind::unknown, config_word(command.name)};
  }
  const auto novelty = novelty_in(command, *facts, *target_);
  if (!novelty) return std::nullopt;
  return Objection{Objection::Kind::too_new, novelty->what, novelty->since.text(),
                   !facts->since.includes(*target_)};
}

/// Most commands are cleared by their name and their number of words, which it remembers.
class CommandJudge::Watch final : public CommandWatch {
 public:
  Watch(const CommandJudge& judge, const Part& part, std::atomic<bool>& has_suspect)
      : judge_(judge), file_(part.open()), has_suspect_(has_suspect) {}

  void see(std::string_view name, std::uint64_t words, std::string_view bytes) override {
    const Shape& shape = shape_of(name);
    if (shape.is_safe(words) || has_suspect_.load(std::memory_order_relaxed)) return;
    split_command(bytes, words_);
    if (shape.takes(words)) {
      if (!shape.new_options.empty() && !has_any(shape.new_options)) return;
      if (shape.has_new_forms && !novelty_for(*judge_.target_, words_)) return;
    }
    judge({.file = file_.get(),
           .span = {Offset{0}, Offset{bytes.size()}},
           .word_count = words,
           .name = name,
           .bytes = bytes,
           .argument = words > 1 ? words_[1] : ""});
  }

  void see(const Record& command) override {
    if (shape_of(command.name).is_safe(command.words)) return;
    judge({.file = file_.get(),
           .span = {command.begin, command.end},
           .word_count = command.words,
           .name = command.name,
           .bytes = command.bytes,
           .argument = command.argument});
  }

 private:
  struct Shape {
    std::string name;
    std::uint64_t most_safe_words = 0;
    std::vector<std::string_view> new_options;  ///< If only these can make it a suspect.
    bool has_new_forms = false;
    std::uint64_t least_words = 0;
    std::uint64_t most_words = kMaxWordCount;

    [[nodiscard]] bool takes(std::uint64_t words) const {
      return words >= least_words && words <= most_words;
    }
    [[nodiscard]] bool is_safe(std::uint64_t words) const {
      return words <= most_safe_words && takes(words);
    }
  };

  const Shape& shape_of(std::string_view name) {
    const std::size_t hash = name.empty()
                                 ? 0
                                 : name.size() + 7 * static_cast<std::size_t>(name.front()) +
                                       31 * static_cast<std::size_t>(name[name.size() / 2]) +
                                       131 * static_cast<std::size_t>(name.back());
    Shape& shape = shapes_[hash % shapes_.size()];
    if (shape.name != name) shape = learn(name);
    return shape;
  }

  [[nodiscard]] Shape learn(std::string_view name) const {
    Shape shape{std::string{name.substr(0, kWordHeadSize)}};
    const auto& target = judge_.target_;
    const CommandFacts* const facts = find_command(name);
    if (facts != nullptr) shape.least_words = static_cast<std::uint64_t>(std::abs(facts->arity));
    if (facts != nullptr && facts->arity > 0) shape.most_words = shape.least_words;
    const bool is_new_name = std::ranges::any_of(
        judge_.settings_.new_names,
        [name](const auto& renamed) { return equals_ignoring_case(renamed.second, name); });
    if (has_subcommands(name) || names_other_databases(name) || is_new_name ||
        (facts != nullptr && facts->name.starts_with("restore")) || objects_to_name(name)) {
      return shape;
    }
    if (facts != nullptr && target) {
      shape.has_new_forms = std::ranges::any_of(forms_of(*facts), [&target](const FormFacts& form) {
        return !form.since.includes(*target);
      });
      if (shape.has_new_forms) return shape;
      for (const OptionFacts& option : options_of(*facts)) {
        if (!option.since.includes(*target)) shape.new_options.push_back(option.name);
      }
    }
    shape.most_safe_words =
        shape.new_options.empty() ? kMaxWordCount : static_cast<std::uint64_t>(facts->first_option);
    return shape;
  }

  [[nodiscard]] bool objects_to_name(std::string_view name) const {
    if (judge_.settings_.new_names.contains(lower_case(name))) return true;
    const CommandFacts* const facts = find_command(name);
    return judge_.target_ ? facts == nullptr || !facts->since.includes(*judge_.target_)
                          : judge_.is_nobodys(name);
  }

  [[nodiscard]] bool has_any(const std::vector<std::string_view>& options) const {
    return std::ranges::find_first_of(
               words_, options, [](std::string_view word, std::string_view option) {
                 return word.size() == option.size() && equals_ignoring_case(word, option);
               }) != words_.end();
  }

  void judge(const Command& command) {
    if (judge_.objection_to(command)) has_suspect_ = true;
  }

  const CommandJudge& judge_;
  std::shared_ptr<const File> file_;
  std::atomic<bool>& has_suspect_;
  std::array<Shape, 127> shapes_;
  std::vector<std::string_view> words_;
};

MakeWatch CommandJudge::watch(const Part& part, std::atomic<bool>& has_suspect) const {
  if (!counts_words_ && settings_.new_names.empty() && !settings_.databases) return {};
  return [this, &part, &has_suspect] { return std::make_unique<Watch>(*this, part, has_suspect); };
}

}  // namespace aofkit
