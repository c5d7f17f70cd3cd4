#pragma once

#include <aofkit/archive/recover/recover.h>

#include "tools/aofctl/verb.h"

// What the verbs share that write to a live server.
namespace aofkit::cli {

OptionSpecs live_options();
LiveOptions live_options_from(const Invocation& run, std::string progress_label);

/// The server's URL and options, for a shell. It has no password: that comes from its file or from
/// REDISCLI_AUTH.
std::string server_words(const Arguments& arguments, const Endpoint& server);

/// At once, since the run may not get to its end.
void print_undo(Console& console, const std::string& text);

/// 5 if the server has refused a key, which it then says; otherwise 1 if there is a conflict.
int exit_code_after(Console& console, const KeyCount& failed, std::uint64_t conflicts);

}  // namespace aofkit::cli
