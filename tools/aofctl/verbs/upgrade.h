#pragma once

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

Verb upgrade_verb();

}  // namespace aofkit::cli
