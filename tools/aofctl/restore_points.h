#pragma once

// What the verbs share that take a restore point.

#include <span>

#include <aofkit/aofdir/server/endpoint.h>
#include <aofkit/archive/past/point_data.h>
#include <aofkit/archive/transfer/reshaping.h>

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

OptionSpecs point_options();
/// The same without `--expiry`, for a verb that shows the data as it was.
OptionSpecs viewing_options();
/// All that have to do with expiries and the scratch server.
OptionSpecs replay_options();

OptionSpecs key_options();
/// What `--match` and `--db` choose.
enum class Matching { keys, only_a_command };
KeyChoice keys_from(const Invocation& run, Matching matching = Matching::keys);
std::optional<Db> db_from(const Arguments& arguments, std::string_view option = "db");
OptionSpec into_db_option();
/// With the `--match` and `--db` that are given.
BeforeLast last_from(const Arguments& arguments, const std::string& command);
BeforePosition position_from(const Arguments& arguments, const std::string& text,
                             const HistoryReader& history);
/// As `--or-earlier` leaves it.
std::optional<UnixTime> time_from(const Invocation& run, const HistoryReader& history,
                                  std::string_view option);
RestoreTarget point_from(const Invocation& run, const HistoryReader& history);
/// The server that an option gives, whose URL may name no database.
Endpoint server_from(const Arguments& arguments, std::string_view option);
/// All but the commands to leave out.
CopyOptions copy_options_from(const Invocation& run, std::string progress_label);

/// As `cat` prints them, each after `label`. Nothing under `--json`.
void print_chosen(Console& console, std::string_view label, std::span<const ChosenCommand> chosen);
/// For a verb whose stdout has only data: the command that a point stops before, and its warnings.
void note_point(Console& console, const PointData& data);
Json chosen_to_json(const std::vector<ChosenCommand>& chosen);

/// What `restore` and `backup` print.
void report_copy(const Invocation& run, const Restored& copy);

}  // namespace aofkit::cli
