#pragma once

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

Verb export_verb();

}  // namespace aofkit::cli
