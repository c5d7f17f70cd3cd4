#include <algorithm>
#include <set>

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/locate/generations.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/manifest/edits.h>
#include <aofkit/manifest/names.h>
#include <aofkit/repair/replacement.h>

namespace aofkit {
namespace {

/// Also those that are not current: left alone, they would look like data that a manifest lost.
std::vector<Part> files_in_aof_dir(FileSystem& files, const View& view) {
  std::set<std::string> names{view.unlisted.begin(), view.unlisted.end()};
  view.manifest.for_each(
      [&names](const Entry& entry, PartType /*type*/) { names.insert(entry.file); });
  std::vector<Part> parts;
  for (const std::string& name : names) {
    const Path path = view.location.aof_dir / name;
    if (is_regular_file(files, path) && path != view.location.manifest) {
      parts.push_back({.entry = {name}, .path = path});
    }
  }
  return parts;
}

bool holds(const File& file, const Producer& produce) {
  Offset at;
  bool is_same = true;
  produce([&](std::string_view bytes) {
    is_same = is_same && read_bytes(file, at, bytes.size()) == bytes;
    at += bytes.size();
  });
  return is_same && at == whole(file).end;
}

bool holds_only(const View& view, const Producer& produce) {
  return !view.parts.empty() && view.departures.empty() && is_whole(view.parts) &&
         total_size(view.parts) == view.parts.front().size() &&
         holds(*view.parts.front().open(), produce);
}

}  // namespace

RepairPlan plan_snapshot_as_data(const View& view, const Fate& dump, bool needs_single_file) {
  const Location& location = view.location;
  const bool is_single_file = needs_single_file || view.layout == Layout::legacy;
  if (is_single_file == (view.layout == Layout::legacy) && holds_only(view, dump.produce)) {
    return {};
  }
  RepairPlan plan{.remove_manifest = is_single_file && view.manifest_info,
                  .set_aside = files_in_aof_dir(*dump.part().files, view)};
  Path target = location.legacy_file();
  if (!is_single_file) {
    PartName name{location.name, next_seq(view.manifest, PartType::base), PartType::base,
                  PartFormat::rdb};
    while (std::ranges::binary_search(view.unlisted, to_string(name))) name.seq += 1;
    plan.manifest = {.base = Entry{to_string(name), name.seq},
                     .closing_comments = view.manifest.closing_comments};
    target = location.aof_dir / to_string(name);
    if (view.layout == Layout::upgrade_interrupted) plan.set_aside.push_back(view.parts.front());
  }
  plan.rewritten = {{dump.part(), target, {}, dump.produce}};
  plan.loss.bytes = total_size(view.parts);
  for (const Part& part : view.parts) {
    if (part.info) plan.lost.push_back({part, {Offset{0}, part.end()}});
  }
  if (!view.parts.empty() || !plan.set_aside.empty()) {
    plan.text.steps.push_back(
        fmt::format("set aside the whole AOF ({})", format_size(plan.loss.bytes)));
  }
  plan.text.steps.push_back(
      fmt::format("make a copy of {} the data, as {}", dump.part().path, target));
  return plan;
}

void add_single_file(const View& view, const std::vector<Fate>& fates, RepairPlan& plan) {
  std::vector<Producer> producers;
  for (const Fate& fate : fates) {
    if (fate.produce) producers.push_back(fate.produce);
  }
  const Part& first = fates.front().part();
  const Producer joined = [producers](const Sink& sink) {
    for (const Producer& produce : producers) {
      if (&produce != &producers.front()) sink(encode_select(Db{0}));
      produce(sink);
    }
  };
  // An interrupted run leaves that very file, and an old server that was started here an empty one.
  const auto there = first.files->open_to_read(view.location.legacy_file());
  if (there && there->info().size > 0 && !holds(*there, joined)) {
    throw Error(
        ErrorKind::refused, "holds other data, which joining the parts would replace",
        {.file = view.location.legacy_file(),
         .advice =
             "if the parts are the data to keep, move this file out, and run the command again"});
  }
  plan.rewritten.push_back({first, view.location.legacy_file(), {}, joined});
  plan.remove_manifest = view.manifest_info.has_value();
  plan.set_aside = files_in_aof_dir(*first.files, view);
  plan.text.steps.push_back(
      fmt::format("join the parts into {}, and set them and their manifest aside",
                  view.location.legacy_file()));
}

}  // namespace aofkit
