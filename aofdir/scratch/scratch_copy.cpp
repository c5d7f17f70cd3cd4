#include <utility>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/io/buffered_writer.h>
#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/aofdir/read/word_heads.h>
#include <aofkit/aofdir/scratch/scratch_copy.h>
#include <aofkit/aofdir/server/commands.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::string_view kYear3000 = "32503680000000";

/// `HPERSIST key FIELDS n field...` gives `HPEXPIREAT key <far ahead> XX FIELDS n field...`.
std::string revival_for(const Command& persist) {
  const std::vector<std::string> owned = persist.words();
  std::vector<std::string_view> words{"HPEXPIREAT", owned[1], kYear3000, "XX"};
  words.insert(words.end(), owned.begin() + 2, owned.end());
  std::string encoded;
  append_command(encoded, words);
  return encoded;
}

bool rests_on_a_field(const CommandFacts& facts, const Command& command) {
  if (facts.name != "hsetex" && facts.name != "sort") return facts.name == "hincrby";
  const WordHeads heads{command};
  return std::ranges::any_of(options_in(facts, heads.words()), [&heads](const UsedOption& option) {
    const std::string_view name = option.facts->name;
    return name == "fxx" || name == "keepttl" ||
           ((name == "by" || name == "get") && contains(heads.words()[option.at + 1], "->"));
  });
}

Offset write_unwrapped(const UnwrappedFile& inner, File& to, const Progress& progress) {
  const Progress report = inner.reporting_to(progress);
  Offset end;
  for (std::string piece; !(piece = read_bytes(inner, end, kMiB)).empty(); end += piece.size()) {
    to.write_at(end, piece);
    if (report) report(0, 0);
  }
  return end;
}

void copy_range(const PartRange& range, const CopyPatches& patches, const Path& path,
                const Progress& progress) {
  const bool is_patched = range.end > range.commands_begin &&
                          (patches.revives_persisted_fields || !patches.left_out.empty() ||
                           patches.leaves_out_short_commands || !range.omitted.empty());
  if (patches.may_link && !is_patched && local_file_system().link(range.part.path, path)) return;
  const auto copy = local_file_system().create(path, only_us(FileKind::regular));
  File& to = *copy;
  const auto file = range.part.open();
  // The scratch server may not know the wrapper.
  const auto inner = UnwrappedFile::open(*file, range.end, UnwrappedFile::Reading::in_order);
  Offset end = inner ? write_unwrapped(*inner, to, progress) : Offset{0};
  const Span as_it_is{inner ? range.commands_begin : Offset{0},
                      is_patched ? range.commands_begin : range.end};
  copy_span(*file, as_it_is, to, end, progress);
  end += as_it_is.size();
  if (!is_patched) return;

  BufferedWriter out{[&](std::string_view bytes) {
    to.write_at(end, bytes);
    end += bytes.size();
  }};
  replay_ranges(
      {&range, 1},
      [&](const Command& command) {
        const std::string name = lower_case(command.name);
        if (patches.left_out.contains(name) ||
            is_too_short(command.word_count, facts_of(command))) {
          return;
        }
        if (patches.revives_persisted_fields && name == "hpersist" && command.word_count > 4) {
          out.write(revival_for(command));
        }
        command.read_protocol([&out](std::string_view bytes) { out.write(bytes); });
      },
      progress);
  out.flush();
}

}  // namespace

void LoadNeeds::note(const Command& command, const CommandFacts& facts) {
  has_short_commands |= is_too_short(command.word_count, &facts);
  cluster_mode |= facts.needs_cluster;
  persists_fields |= facts.name == "hpersist";
  consults_fields |= rests_on_a_field(facts, command);
  if (facts.needs_cluster) {
    open_imports = std::max(open_imports + imports_opened_by(WordHeads{command}.words()), 0);
  }
  expires_fields |= facts.name == "hpexpireat" || facts.name == "hsetex";
}

LoadNeeds needs_of_base(const std::vector<PartRange>& ranges) {
  const bool starts_importing = !ranges.empty() && ranges.front().imports_slots;
  return {.cluster_mode = starts_importing, .open_imports = starts_importing ? 1 : 0};
}

LoadNeeds needs_of(const std::vector<PartRange>& ranges, const Progress& progress) {
  LoadNeeds needs = needs_of_base(ranges);
  replay_ranges(
      ranges,
      [&needs](const Command& command) {
        if (const CommandFacts* const facts = facts_of(command)) needs.note(command, *facts);
      },
      progress);
  return needs;
}

void copy_for_scratch(const std::vector<PartRange>& ranges, const CopyPatches& patches,
                      const Location& to, const Progress& progress) {
  FileSystem& files = local_file_system();
  files.create_folder(to.aof_dir, only_us(FileKind::folder));
  Manifest manifest;
  const auto add = [&](const std::string& name, PartType type) {
    if (type == PartType::base) {
      manifest.base = Entry{name, Seq{1}};
    } else {
      manifest.incrs.push_back({name, Seq{std::ssize(manifest.incrs) + 1}});
    }
    return to.aof_dir / name;
  };
  if (patches.ignores_deadlines) {
    files.create(add(to.name + ".prologue", PartType::incr), only_us(FileKind::regular))
        ->write_at(Offset{0}, encode_command({"DEBUG", "SET-ALLOW-ACCESS-EXPIRED", "1"}));
  }
  for (const PartRange& range : ranges) {
    // The prologue must precede every command, and a server loads commands from any incr.
    const bool is_base = &range == &ranges.front() && range.part.type != PartType::incr &&
                         (!patches.ignores_deadlines || range.commands_begin > Offset{0});
    copy_range(range, patches,
               add(range.part.entry.file, is_base ? PartType::base : PartType::incr), progress);
  }
  files.create(to.manifest, only_us(FileKind::regular))
      ->write_at(Offset{0}, write_manifest(manifest));
}

}  // namespace aofkit
