#include "tools/aofctl/point_options.h"

#include <aofkit/core/text.h>

namespace aofkit::cli {

OptionSpecs point_options() {
  return joined(
      {{{"to", "TIME", "Keep every command stamped at or before this time"},
        {"before", "FILE:OFFSET", "Stop before this command, as aofctl cat --history prints it"},
        {"before-last", "COMMAND",
         "Stop before the last command of this name, such as FLUSHALL; with --match, the last that "
         "can change such a key"},
        {"expiry", "keep|resume|drop",
         "Keep each expiry time (the default), give each key and field the time that it had left, "
         "or remove expiries"},
        {"allow-rejected", "", "Go on without the commands that the scratch server rejects"}},
       scratch_options()});
}

BeforeLast last_from(const Arguments& arguments, const std::string& command) {
  const auto db = arguments.number("db");
  return {command, arguments.all("match"), db ? std::optional{Db{*db}} : std::nullopt};
}

BeforePosition position_from(const Arguments& arguments, const std::string& text,
                             bool keeps_folder) {
  const std::size_t colon = text.rfind(':');
  const auto offset = parse_number<ByteCount>(text.substr(colon + 1));
  if (colon == std::string::npos || !offset) {
    arguments.reject(
        fmt::format("{} is not FILE:OFFSET, as aofctl cat prints it", config_word(text)));
  }
  const Path file = text.substr(0, colon);
  return {(keeps_folder ? file : file.filename()).string(), Offset{*offset}};
}

RestoreTarget point_from(const Invocation& run) {
  const Arguments& arguments = run.arguments;
  arguments.require_at_most_one_of({"to", "before", "before-last"});
  if (const auto time = arguments.time("to", wall_clock().now())) return AtTime{*time};
  if (const auto command = arguments.text("before-last")) return last_from(arguments, *command);
  if (const auto position = arguments.text("before")) {
    return position_from(arguments, *position, run.cluster != nullptr);
  }
  return Newest{};
}

CopyOptions copy_options_from(const Invocation& run, std::string progress_label) {
  CopyOptions options{.dry_run = run.dry_run(),
                      .progress = run.console.progress(std::move(progress_label)),
                      .scratch = scratch_from(run.arguments),
                      .allow_rejected = run.arguments.has("allow-rejected")};
  if (run.arguments.text("expiry") == "resume") options.expiry = Expiry::resume;
  if (run.arguments.text("expiry") == "drop") options.expiry = Expiry::drop;
  return options;
}

void print_chosen(Console& console, std::string_view label, std::span<const ChosenCommand> chosen) {
  if (console.is_json()) return;
  for (const ChosenCommand& command : chosen) {
    console.line(fmt::format("{}: {} db{} {}:{} {}", label,
                             command.time ? format_time(*command.time) : "-", command.db,
                             printable(command.file), command.offset, command.text));
  }
}

Json chosen_to_json(const std::vector<ChosenCommand>& chosen) {
  Json list = Json::array();
  for (const ChosenCommand& command : chosen) {
    list.push_back({{"time", json_of(command.time)},
                    {"db", command.db.value()},
                    {"file", json_of(command.file)},
                    {"offset", command.offset.value()},
                    {"text", command.text}});
  }
  return list;
}

}  // namespace aofkit::cli
