#pragma once

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

Verb cat_verb();

}  // namespace aofkit::cli
