#pragma once

// Teaches fmt the project's value types. A path is always escaped on its way into a message.

#include <fmt/format.h>

#include <aofkit/core/escape.h>
#include <aofkit/core/units.h>

template <class Line, class Number>
struct fmt::formatter<aofkit::Place<Line, Number>> : fmt::formatter<Number> {
  auto format(aofkit::Place<Line, Number> place, format_context& out) const {
    return fmt::formatter<Number>::format(place.value(), out);
  }
};

template <>
struct fmt::formatter<aofkit::Path> : fmt::formatter<fmt::string_view> {
  auto format(const aofkit::Path& path, format_context& out) const {
    return fmt::formatter<fmt::string_view>::format(aofkit::printable(path.string()), out);
  }
};
