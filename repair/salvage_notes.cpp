#include <aofkit/core/format.h>
#include <aofkit/repair/salvage_notes.h>

namespace aofkit {
namespace {

constexpr std::uint64_t kMostCommandsListed = 20;
constexpr std::size_t kMostNotes = 1000;

}  // namespace

void add_salvage_notes(const Part& part, const Damage& damage, bool follows_damage,
                       std::vector<std::string>& notes) {
  if (notes.size() >= kMostNotes) return;
  const std::string name = printable(part.entry.file);
  if (follows_damage && !damage.opens_with_multi && damage.whole_commands > 0) {
    notes.push_back(
        fmt::format("{}:{}: a transaction ends here whose MULTI is lost; if it was lost in the "
                    "damage before, the commands kept in between are part of it",
                    name, damage.span.begin));
  }
  if (damage.span.end == part.end()) {
    if (damage.commands_follow) {
      notes.push_back(
          fmt::format("{}:{}: nothing shows where this damage ends, so all that follows in the "
                      "file goes with it",
                      name, damage.span.begin));
    }
    return;
  }
  if (damage.db_uncertain) {
    notes.push_back(
        fmt::format("{}:{}: the database of the commands from here on is uncertain: the dropped "
                    "bytes may have held a SELECT",
                    name, damage.span.end));
  }
  const auto file = part.open();
  RecordReader reader{*file, {damage.span.end, part.end()}, 16 * kKiB};
  std::uint64_t inside = 0;
  for (const Record* record = nullptr;
       (record = reader.next()) != nullptr && record->begin < damage.declared_end;) {
    if (!record->is_command() || ++inside > kMostCommandsListed) continue;
    notes.push_back(
        fmt::format("{}:{}: {}{} will be kept, but lies inside a declared length and may be a "
                    "user's data that looks like protocol",
                    name, record->begin, config_word(record->name),
                    record->words > 1 ? " " + config_word(record->argument) : ""));
  }
  if (inside > kMostCommandsListed) {
    notes.push_back(
        fmt::format("{}: so do {} more commands after these", name, inside - kMostCommandsListed));
  }
}

}  // namespace aofkit
