#include "tools/aofctl/verb.h"

namespace aofkit::cli {

Location Invocation::location() const {
  if (in_store != nullptr) return *in_store;
  return locate(files, arguments.operands().empty() ? "." : arguments.operands().front(),
                names_from(arguments));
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
