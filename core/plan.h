#pragma once

#include <string>
#include <vector>

namespace aofkit {

/// What an operation did or, in a dry run, would do. The texts are safe to print.
struct Plan {
  std::vector<std::string> steps;  ///< Empty if there is nothing to do.
  std::vector<std::string> warnings;
};

}  // namespace aofkit
