#pragma once

#include <ostream>

#include <doctest/doctest.h>

#include "tests/support/scene.h"
#include "tests/support/sweep.h"

namespace aofkit::testing {

using namespace std::chrono_literals;
using namespace std::string_literals;

}  // namespace aofkit::testing
