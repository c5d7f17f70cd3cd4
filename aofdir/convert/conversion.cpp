#include <algorithm>

#include <aofkit/aofdir/convert/conversion.h>
#include <aofkit/core/error.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::size_t kMostLossesNamed = 50;
constexpr std::size_t kMostExamples = 10;

}  // namespace

bool matches_any(const std::vector<std::string>& globs, std::string_view name) {
  return std::ranges::any_of(globs, [name](const std::string& glob) {
    return matches_glob(lower_case(glob), lower_case(name));
  });
}

void Losses::lose(std::string what) {
  if (lost_.size() < kMostLossesNamed) {
    lost_.insert(std::move(what));
  } else if (!lost_.contains(what)) {
    lost_more_ = true;
  }
}

void Losses::drop_of_module(std::string_view module, std::string_view where) {
  drop(fmt::format("the data of module {}", module), where);
}

void Losses::drop_command(std::string_view name, std::string_view where) {
  ++dropped_commands_;
  drop("the command " + config_word(lower_case(name)), where);
}

void Losses::drop(const std::string& kind, std::string_view where) {
  Dropped& dropped =
      dropped_[dropped_.size() < kMostLossesNamed || dropped_.contains(kind) ? kind : "others"];
  if (dropped.count++ < kMostExamples) dropped.examples.emplace_back(where);
}

void Losses::require_no_loss(const ServerVersion& target) const {
  if (lost_.empty()) return;
  throw Error(
      ErrorKind::refused,
      fmt::format("{} would lose data: {}{}", target.name(), fmt::join(lost_, ", "),
                  lost_more_ ? ", and more" : ""),
      {.advice =
           "delete or convert these on a server that can load them, or choose a newer --target"});
}

std::vector<std::string> Losses::warnings() const {
  std::vector<std::string> lines;
  lines.reserve(bookkeeping_.size());
  for (const std::string& kind : bookkeeping_) lines.push_back("left out, as bookkeeping: " + kind);
  lines.insert(lines.end(), cautions_.begin(), cautions_.end());
  return lines;
}

std::vector<std::string> Losses::drops() const {
  std::vector<std::string> lines;
  lines.reserve(dropped_.size());
  for (const auto& [kind, dropped] : dropped_) {
    lines.push_back(fmt::format("drop {} in {}: {}{}", kind, counted(dropped.count, "place"),
                                fmt::join(dropped.examples, ", "),
                                dropped.count > kMostExamples ? ", and more" : ""));
  }
  return lines;
}

std::string describe_key(std::string_view key, Db db, std::string_view what) {
  return fmt::format("key {} in database {} ({})", config_word(key.substr(0, 200)), db, what);
}

}  // namespace aofkit
