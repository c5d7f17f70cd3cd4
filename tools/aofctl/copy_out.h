#pragma once

#include <aofkit/archive/restore.h>

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

/// What `backup` and `restore` share: copies one state of PATH to DEST, and reports on it.
int copy_out(const Invocation& run, const RestoreTarget& target);

}  // namespace aofkit::cli
