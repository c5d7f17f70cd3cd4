#pragma once

#include <string>
#include <vector>

namespace aofkit::cli {

/// Lines up cells of printable UTF-8. `alignment` has an `l` or an `r` for each column.
std::vector<std::string> aligned(const std::vector<std::vector<std::string>>& rows,
                                 std::string_view alignment);

}  // namespace aofkit::cli
