#pragma once

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

Verb get_verb();

}  // namespace aofkit::cli
