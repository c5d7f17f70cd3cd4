#pragma once

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

Verb check_verb();

}  // namespace aofkit::cli
