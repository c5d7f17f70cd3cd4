#pragma once

#include <aofkit/aofdir/codec/stored_value.h>

namespace aofkit {

/// Whether clients would read the same from both, however each is encoded. Without `by_deadline` it
/// counts only whether a field expires, and not when.
bool is_same_value(const StoredValue& left, const StoredValue& right, bool by_deadline);

}  // namespace aofkit
