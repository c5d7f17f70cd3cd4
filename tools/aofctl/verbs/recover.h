#pragma once

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

Verb recover_verb();

}  // namespace aofkit::cli
