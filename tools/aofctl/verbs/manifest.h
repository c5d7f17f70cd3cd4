#pragma once

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

Verb manifest_verb();

}  // namespace aofkit::cli
