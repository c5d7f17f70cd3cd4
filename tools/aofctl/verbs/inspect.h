#pragma once

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

Verb inspect_verb();

}  // namespace aofkit::cli
