#pragma once

// What the verbs share that take a restore point.

#include <span>

#include <aofkit/archive/cluster/restore/history_restore.h>

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

OptionSpecs point_options();
/// With the `--match` and `--db` that are given.
BeforeLast last_from(const Arguments& arguments, const std::string& command);
BeforePosition position_from(const Arguments& arguments, const std::string& text,
                             const HistoryReader& history);
RestoreTarget point_from(const Invocation& run, const HistoryReader& history);
/// All but the commands to leave out.
CopyOptions copy_options_from(const Invocation& run, std::string progress_label);

/// As `cat` prints them, each after `label`. Nothing under `--json`.
void print_chosen(Console& console, std::string_view label, std::span<const ChosenCommand> chosen);
Json chosen_to_json(const std::vector<ChosenCommand>& chosen);

/// What `restore` and `backup` print.
void report_copy(const Invocation& run, const Restored& copy);

}  // namespace aofkit::cli
