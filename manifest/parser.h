#pragma once

#include <aofkit/manifest/manifest.h>

namespace aofkit {

/// A manifest's bytes, line by line. Throws only where the meaning is in doubt.
LenientManifest parse_manifest_lines(std::string_view bytes);

}  // namespace aofkit
