#pragma once

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

Verb restore_verb();

}  // namespace aofkit::cli
