#pragma once

#include <optional>
#include <string_view>

namespace aofkit::cli {

/// One of the status page's files, which are compiled in from `page/`.
struct PageFile {
  std::string_view route;
  const char* type;
  std::string_view content;
};

std::optional<PageFile> page_file_at(std::string_view route);

/// The page may run and load only its own files, and cannot turn text into markup.
inline constexpr const char* kContentSecurityPolicy =
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for "
    "'script'";

}  // namespace aofkit::cli
