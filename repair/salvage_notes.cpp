#include <aofkit/core/format.h>
#include <aofkit/repair/salvage_notes.h>

namespace aofkit {
namespace {

constexpr std::uint64_t kMostCommandsListed = 20;
constexpr std::size_t kMostNotes = 1000;

}  // namespace

void add_salvage_notes(const Part& part, const Damage& damage, std::vector<std::string>& notes) {
  if (damage.span.end == part.end() || notes.size() >= kMostNotes) return;
  const std::string name = printable(part.entry.file);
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
