#pragma once

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

Verb repair_verb();

}  // namespace aofkit::cli
