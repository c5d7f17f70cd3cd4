#include <aofkit/aofdir/codec/record_reader.h>
#include <aofkit/aofdir/convert/downgrade.h>
#include <aofkit/aofdir/convert/rdb_converter.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/read/replay.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>
#include <aofkit/repair/remake.h>

namespace aofkit {
namespace {

struct Recipe {
  PartRepair part_repair;
  Conversion conversion;
  CommandJudge judge;
  ServerVersion writer;
  bool keeps_annotations = true;  ///< A server before 7.0 stops at one.
  Progress progress;
};

struct Made {
  std::optional<ConvertedRdb> rdb;
  bool has_other_commands = false;
};

class PartMaker {
 public:
  PartMaker(const Recipe& recipe, const Sink& sink, Losses& losses)
      : recipe_(recipe),
        part_(recipe.part_repair.part()),
        file_(part_.open()),
        out_(sink),
        losses_(losses) {}

  Made run() && {
    const Examination& found = recipe_.part_repair.examined->found;
    if (found.rdb) write_rdb(*found.rdb);
    if (recipe_.part_repair.salvaging == Salvaging::damage) {
      // Only where the RDB's end was found is it known where any commands start.
      const auto& end = made_.rdb->salvage->end;
      if (end && !part_.is_dump) copy({*end, part_.end()});
    } else if (found.whole_commands() > 0 || !found.rdb) {
      for (const Fragment& piece : recipe_.part_repair.pieces()) {
        write_commands({std::max(piece.keep.begin, found.commands_begin), piece.keep.end});
        const bool opens_with_stamp = piece.bridge.starts_with('#');
        write_(std::string_view{piece.bridge}.substr(
            opens_with_stamp && !recipe_.keeps_annotations ? piece.bridge.find('\n') + 1 : 0));
      }
    }
    out_.flush();
    return made_;
  }

 private:
  void copy(Span span) { read_in_pieces(*file_, span, write_); }

  void write_rdb(const RdbSummary& rdb) {
    const Conversion& conversion = recipe_.conversion;
    const auto& target = conversion.target;
    const bool is_readable =
        !target || ((!rdb.version || target->can_read(*rdb.version)) &&
                    (!rdb.is_wrapped || has(*target, Feature::compressed_rdb)));
    const bool may_change = !is_readable || (target && rdb.problem.empty()) ||
                            (!conversion.dropped_modules.empty() && !rdb.modules.empty());
    const PartRepair& part_repair = recipe_.part_repair;
    if (may_change || part_repair.salvaging != Salvaging::nothing ||
        !part_repair.examined->flaws.empty()) {
      made_.rdb =
          convert_rdb(part_, conversion, part_repair.salvaging, write_, losses_, recipe_.progress);
    } else {
      copy({Offset{0}, rdb.end});
    }
  }

  void write_commands(Span span) {
    RecordReader reader{*file_, span};
    std::uint64_t count = 0;
    while (const Record* const record = reader.next()) {
      if (recipe_.progress && count++ % 100'000 == 0) {
        recipe_.progress(record->end.value(), part_.size());
      }
      if (record->kind == RecordKind::select) db_ = record->db;
      const Command command = command_of(part_, *file_, *record, db_, std::nullopt);
      if (record->kind == RecordKind::command) {
        write_command(command);
      } else if (record->is_command() || recipe_.keeps_annotations) {
        command.read_protocol(write_);
      } else {
        made_.has_other_commands = true;
      }
    }
  }

  void write_command(const Command& command) {
    const Conversion& conversion = recipe_.conversion;
    const auto objection = recipe_.judge.objection_to(command);
    if (matches_any(conversion.dropped_commands, command.name) ||
        (recipe_.part_repair.drops_bad_commands && objection &&
         objection->kind == Objection::Kind::word_count)) {
      made_.has_other_commands = true;
      return losses_.drop_command(
          command.name, fmt::format("{}:{}", printable(part_.entry.file), command.span.begin));
    }
    if (!conversion.target) return command.read_protocol(write_);
    note_other_replay(command.name);
    if (objection && objection->kind == Objection::Kind::unknown && !contains(command.name, ".")) {
      return losses_.lose(
          fmt::format("the command {} (unless --drop-command names it)", objection->what));
    }
    const bool is_too_new = objection && objection->kind == Objection::Kind::too_new;
    if (!is_too_new && !equals_ignoring_case(command.name, "function")) {
      return command.read_protocol(write_);
    }
    made_.has_other_commands = made_.has_other_commands || is_too_new;
    Downgrader{*conversion.target, recipe_.writer, losses_}.translate(command, write_);
  }

  void note_other_replay(std::string_view name) {
    const ServerVersion& target = *recipe_.conversion.target;
    const ServerVersion& writer = recipe_.writer;
    const auto only_target = [&](Feature feature) {
      return has(target, feature) && !has(writer, feature);
    };
    if ((equals_ignoring_case(name, "hpersist") ||
         (equals_ignoring_case(name, "hincrby") &&
          find_command("hpersist")->since.includes(writer))) &&
        only_target(Feature::replays_expired_fields_wrongly)) {
      losses_.caution(
          "this server loses a hash field whose HPERSIST or HINCRBY it replays after the field's "
          "old expiry; if that can matter, undo this, and first have the old server rewrite its "
          "AOF");
    }
    if (equals_ignoring_case(name, "xclaim") && has(writer, Feature::multi_part) &&
        !has(target, Feature::multi_part)) {
      losses_.caution(
          "on this server, a pending stream entry that was cleared because its message had been "
          "deleted is pending again");
    }
  }

  const Recipe& recipe_;
  const Part& part_;
  std::shared_ptr<const File> file_;
  BufferedWriter out_;
  Sink write_ = [this](std::string_view bytes) { out_.write(bytes); };
  Losses& losses_;
  Db db_;
  Made made_;
};

}  // namespace

Remaker::Remaker(const Diagnosis& diagnosis, const RepairOptions& options)
    : diagnosis_(diagnosis),
      conversion_{options.target,
                  options.drop_modules,
                  options.drop_commands,
                  {},
                  diagnosis.startup.settings.sanitizes},
      progress_(options.progress) {}

bool Remaker::needs_single_file() const {
  return conversion_.target && !has(*conversion_.target, Feature::multi_part);
}

void Remaker::rehearse(PartRepair& part_repair, bool always) {
  const bool may_change = always || conversion_.is_set() ||
                          part_repair.salvaging != Salvaging::nothing ||
                          part_repair.drops_bad_commands || !part_repair.examined->flaws.empty();
  if (part_repair.goes_whole || !may_change) return;
  const Part& part = part_repair.part();
  if (part_repair.examined->line_ends) {
    if (!conversion_.is_set()) return;
    throw Error(
        ErrorKind::refused, "must have its line endings put back first",
        {.file = part.path, .advice = Remedy{Cure::repair, diagnosis_.view.location}.text()});
  }
  const std::vector<ExaminedPart>& all =
      part.is_dump && !diagnosis_.dump.empty() ? diagnosis_.dump : diagnosis_.parts;
  const Recipe recipe{part_repair,
                      conversion_,
                      CommandJudge{conversion_.target, diagnosis_.startup.settings, true},
                      writer_of(all.front().found.rdb.value_or(RdbSummary{})),
                      !needs_single_file(),
                      progress_};
  const Made made = PartMaker{recipe, [](std::string_view /*bytes*/) {}, losses_}.run();
  if (!always && !made.has_other_commands && !(made.rdb && made.rdb->is_changed)) return;
  part_repair.is_corrupt = true;
  part_repair.produce = [recipe](const Sink& sink) {
    Losses known;
    PartMaker{recipe, sink, known}.run();
  };

  const std::string name = printable(part.entry.file);
  if (made.rdb) describe_losses(name, *made.rdb);
  if (made.rdb && made.rdb->salvage && !made.rdb->salvage->end && !part.is_dump &&
      !part.entry.file.ends_with(".rdb")) {
    text_.warnings.push_back(fmt::format(
        "the end of the RDB in {} is lost, so any commands after it are passed over too", name));
  }
  if (made.rdb &&
      part_repair.examined->found.rdb->version.value_or(made.rdb->version) != made.rdb->version) {
    text_.steps.push_back(fmt::format(
        "convert the {} of {} from {} to {}", counted(made.rdb->keys, "key"), name,
        part_repair.examined->found.rdb->version->header(), made.rdb->version.header()));
  } else if (made.rdb && made.rdb->is_changed && !made.rdb->salvage) {
    text_.steps.push_back(
        fmt::format("write {} anew, with {}", name, counted(made.rdb->keys, "key")));
  }
  if (made.has_other_commands) {
    text_.steps.push_back(fmt::format("write the commands of {} anew", name));
  }
}

void Remaker::describe_losses(const std::string& name, const ConvertedRdb& rdb) {
  constexpr std::size_t kMostSpansListed = 20;
  for (const RdbFlaw& flaw : rdb.left_out) {
    lost_bytes_ += flaw.bytes;
    text_.steps.push_back(fmt::format("leave out of {}: {}", name, flaw.text()));
  }
  if (!rdb.salvage) return;
  const std::vector<Span>& gaps = rdb.salvage->passed_over;
  ByteCount lost = 0;
  std::string places;
  for (const Span& gap : gaps) {
    lost += gap.size();
    if (&gap - gaps.data() >= std::ptrdiff_t{kMostSpansListed}) continue;
    places +=
        fmt::format("{} from offset {} to {}", places.empty() ? ":" : ",", gap.begin, gap.end);
  }
  if (const ByteCount unexpanded = rdb.salvage->unexpanded; unexpanded > 0) {
    lost += unexpanded;
    places += fmt::format("{} the file's last {}, which cannot be expanded",
                          places.empty() ? ":" : ", and", counted(unexpanded, "byte"));
  }
  lost_bytes_ += lost;
  text_.steps.push_back(fmt::format("keep {} of {}, and pass over {}{}{}",
                                    counted(rdb.keys, "whole key"), name, counted(lost, "byte"),
                                    places, gaps.size() > kMostSpansListed ? ", and more" : ""));
  text_.warnings.push_back(
      fmt::format("the keys that are kept of {} are unverified: no checksum vouches for them, "
                  "and damage may lie inside one; to see whether a server takes them, run: {}",
                  name, Remedy{Cure::trial, diagnosis_.view.location}));
  for (const std::string& warning : rdb.salvage->warnings) {
    text_.warnings.push_back(fmt::format("{}: {}", name, warning));
  }
}

void Remaker::conclude(Plan& plan, Loss& loss) const {
  if (conversion_.target) losses_.require_no_loss(*conversion_.target);
  const auto add = [](std::vector<std::string>& to, const std::vector<std::string>& lines) {
    to.insert(to.begin(), lines.begin(), lines.end());
  };
  add(plan.steps, text_.steps);
  add(plan.steps, losses_.drops());
  add(plan.warnings, text_.warnings);
  add(plan.warnings, losses_.warnings());
  loss.bytes += lost_bytes_;
  loss.commands += losses_.dropped_commands();
  if (losses_.drops().empty() &&
      (!conversion_.dropped_modules.empty() || !conversion_.dropped_commands.empty())) {
    plan.warnings.emplace_back("no module's data and no command has a name that was given to drop");
  }
}

}  // namespace aofkit
