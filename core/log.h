#pragma once

#include <functional>
#include <string>

namespace aofkit {

enum class LogLevel { info, warning, error };

/// Where long-running work reports events. The texts are safe to print.
using Log = std::function<void(LogLevel, const std::string&)>;

}  // namespace aofkit
