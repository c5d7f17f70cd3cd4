#pragma once

#include <aofkit/archive/restore.h>

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

/// What `backup` and `restore` share: says what was copied, and how to start a server on it.
void report_copy(const Invocation& run, const CopyResult& result, const Names& names,
                 std::optional<UnixTime> to = {});

Json copy_to_json(const CopyResult& result, std::optional<UnixTime> to);

}  // namespace aofkit::cli
