#pragma once

#include <aofkit/aofdir/codec/packed.h>
#include <aofkit/aofdir/codec/stored_value.h>
#include <aofkit/aofdir/server/server_version.h>

namespace aofkit {

Trailers trailers_of(const ServerVersion& server);

/// Whether a value of this type is made of listpacks.
bool has_listpacks(const StoredValue& value);

/// The value's bytes with such trailers in each of its listpacks. Nothing if it has them already,
/// as nearly every value does.
std::optional<std::string> with_trailers(const StoredValue& value, Trailers trailers);

}  // namespace aofkit
