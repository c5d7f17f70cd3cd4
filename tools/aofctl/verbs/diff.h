#pragma once

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

Verb diff_verb();

}  // namespace aofkit::cli
