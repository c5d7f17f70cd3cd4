#pragma once

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

/// In the order of `--help`.
std::vector<Verb> all_verbs();

}  // namespace aofkit::cli
