#pragma once

#include <string>

#include <aofkit/core/format.h>
#include <aofkit/core/units.h>

namespace aofkit {

/// Something about a start that the operator would not expect.
struct Surprise {
  enum class Kind {
    ignored_data,
    settings,
    permissions,
    too_new,       ///< For the server that was named.
    needs_module,  ///< That server lacks it, as far as is known.
  };

  Kind kind = Kind::ignored_data;
  Path path;
  std::string explanation;
  std::string advice;
  bool stops_start = false;
  std::string subject;  ///< The module or the command, where it is about one.

  /// For a plan's warnings.
  [[nodiscard]] std::string text() const {
    return fmt::format("{}: {}; next: {}", path, explanation, advice);
  }
};

}  // namespace aofkit
