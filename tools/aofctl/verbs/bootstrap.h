#pragma once

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

Verb bootstrap_verb();

}  // namespace aofkit::cli
