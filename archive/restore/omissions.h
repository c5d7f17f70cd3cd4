#pragma once

#include <aofkit/archive/restore/restore_point.h>

namespace aofkit {

/// Makes `point` start in the generation of the first command that the options leave out, and go on
/// through the incrs of every later one.
void leave_out(const View& view, const CopyOptions& options, RestorePoint& point);

}  // namespace aofkit
