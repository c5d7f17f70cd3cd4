#include "tools/aofd/http/page.h"

#include <array>

namespace aofkit::cli {

std::optional<PageFile> page_file_at(std::string_view route) {
  static constexpr std::array kFiles{
#include <page_files.inc>
  };
  for (const PageFile& file : kFiles) {
    if (file.route == route) return file;
  }
  return std::nullopt;
}

}  // namespace aofkit::cli
