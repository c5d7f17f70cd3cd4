#pragma once

#include <functional>
#include <string>
#include <vector>

#include <aofkit/core/error.h>

namespace aofkit::cli {

/// Lifts the soft limit on open files, since a view holds every part open; turns a file size limit
/// into an error in place of a signal; and tunes the allocator.
void prepare_process();

/// Makes SIGINT and SIGTERM wait for the next `throw_if_interrupted`, so that temp files and
/// scratch servers are cleaned up. A second signal ends the process at once.
void defer_interrupts();
bool is_interrupted();
void throw_if_interrupted();
/// Ends the process as the deferred signal would have, if there was one.
void die_if_interrupted();

/// Whatever is being handled, as an Error.
Error current_error();

/// With any `user:password@` of a URL and any private key of age blanked, in case a mistyped
/// command line is quoted back.
std::string without_credentials(std::string text);

/// "PROGRAM: cause" and the advice, on stderr.
void print_error(std::string_view program, const Error& error);

}  // namespace aofkit::cli
