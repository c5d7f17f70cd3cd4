#include "tools/aofctl/verb.h"

#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/store/layout/object_names.h>

namespace aofkit::cli {

Location Invocation::location() const {
  if (in_store != nullptr) return *in_store;
  const Path path = arguments.operands().empty() ? "." : arguments.operands().front();
  if (is_folder(files, path) && is_folder(files, path / std::string{kStoreRoot})) {
    arguments.reject(fmt::format("{} is a store; name it as {}", path,
                                 shell_word("file://" + files.resolve(path).string())));
  }
  return locate(files, path, names_from(arguments));
}

OptionSpecs for_reading(OptionSpecs own) {
  return joined({std::move(own),
                 name_options(),
                 {{"json", "", "Print JSON, errors included, and nothing else on stdout"},
                  {"help", "", "Show this help"}}});
}

OptionSpecs for_writing(OptionSpecs own) {
  own.push_back({"dry-run", "", "Print the plan, and change nothing"});
  return for_reading(std::move(own));
}

}  // namespace aofkit::cli
