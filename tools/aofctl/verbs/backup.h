#pragma once

#include "tools/aofctl/verb.h"

namespace aofkit::cli {

Verb backup_verb();

}  // namespace aofkit::cli
