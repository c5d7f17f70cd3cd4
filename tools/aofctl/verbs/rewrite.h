#pragma once

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

Verb rewrite_verb();

}  // namespace aofkit::cli
