#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace aofkit {

/// The 16,384 registers of a HyperLogLog, a byte for each, however it is encoded. Nothing for any
/// other string.
std::optional<std::string> hyperloglog_registers(std::string_view value);

}  // namespace aofkit
