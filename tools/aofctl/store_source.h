#pragma once

#include <aofkit/archive/store/read/store_reader.h>

#include "tools/aofctl/verb.h"
#include "tools/cli/store_options.h"

namespace aofkit::cli {

bool names_a_store(const Arguments& arguments);

/// One whose waits end at an interrupt.
StoreAccess interruptible_access(const Arguments& arguments);

/// Runs a verb that reads an archive. If its first operand is a store, it sees that as one.
int on_path_or_store(const Invocation& run, StoreReader::Repeat repeat,
                     int (*verb)(const Invocation&));

}  // namespace aofkit::cli
