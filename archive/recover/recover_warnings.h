#pragma once

#include <aofkit/archive/recover/recover.h>

namespace aofkit {

/// The keys that a `recover` leaves out or alone, and the writes that it loses.
std::vector<std::string> warnings_about(const RecoverResult& result, const RecoverOptions& options);

}  // namespace aofkit
