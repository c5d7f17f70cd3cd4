#pragma once

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

Verb revert_verb();

}  // namespace aofkit::cli
