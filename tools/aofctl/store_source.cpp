#include "tools/aofctl/store_source.h"

#include <unistd.h>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/store/backend/store_url.h>

#include "tools/cli/process.h"

namespace aofkit::cli {
namespace {

/// Root restores for whoever owns the place that it restores to.
Ownership ownership_of_copies(const Invocation& run) {
  Ownership ownership{::geteuid(), ::getegid()};
  const std::vector<std::string>& operands = run.arguments.operands();
  if (ownership.user == 0 && operands.size() > 1) {
    ownership = nearest_ownership(run.files, run.files.resolve(operands[1]));
  }
  ownership.mode = 0640;
  return ownership;
}

std::string identity_flags(const Arguments& arguments) {
  std::string flags;
  for (const std::string& file : arguments.all("identity")) {
    flags += " --identity " + shell_word(file);
  }
  return arguments.has("instance-metadata") ? flags + " --instance-metadata" : flags;
}

}  // namespace

bool names_a_store(const Arguments& arguments) {
  return !arguments.operands().empty() && is_store_url(arguments.operands().front());
}

StoreAccess interruptible_access(const Arguments& arguments) {
  StoreAccess access = access_from(arguments);
  access.keep_going = throw_if_interrupted;
  return access;
}

int on_path_or_store(const Invocation& run, StoreReader::Repeat repeat,
                     int (*verb)(const Invocation&)) {
  const Arguments& arguments = run.arguments;
  if (!names_a_store(arguments)) return verb(run);
  const auto open = [&](const StoreAccess& access) {
    return open_store(run.files, arguments.operands().front(), access);
  };
  StoreReader store{run.files,
                    open,
                    {interruptible_access(arguments), identities_from(arguments),
                     ownership_of_copies(run), identity_flags(arguments)}};
  for (const std::string& warning : store.warnings()) run.console.warn(warning);
  int exit_code = 0;
  const auto warn_of_problems = [&] {
    for (const Error& problem : store.problems()) run.console.warn(problem.what());
  };
  // inspect and check list them as their result.
  const bool warns = repeat != StoreReader::Repeat::never;
  try {
    store.read(repeat, [&](FileSystem& files, const Location& location) {
      exit_code = verb({arguments, run.console, files, &store, &location});
    });
  } catch (const Error& error) {
    if (warns && error.context().origin != Origin::store) warn_of_problems();
    throw;
  }
  if (warns) warn_of_problems();
  return exit_code;
}

}  // namespace aofkit::cli
