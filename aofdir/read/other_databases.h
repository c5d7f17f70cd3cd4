#pragma once

#include <aofkit/aofdir/loader.h>

namespace aofkit {

/// Whether it is `MOVE`, `COPY` or `SWAPDB`.
bool names_other_databases(std::string_view command);

/// The databases that such a command names, beside the one that it runs in.
std::vector<Db> other_databases_of(const Command& command);

}  // namespace aofkit
