#pragma once

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

Verb gc_verb();

}  // namespace aofkit::cli
