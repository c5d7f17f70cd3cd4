#pragma once

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

Verb analyze_verb();

}  // namespace aofkit::cli
