#pragma once

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

Verb status_verb();

}  // namespace aofkit::cli
