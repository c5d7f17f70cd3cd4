#pragma once

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

Verb drill_verb();

}  // namespace aofkit::cli
