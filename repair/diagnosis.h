#pragma once

#include <aofkit/repair/manifest_findings.h>
#include <aofkit/repair/part_findings.h>

namespace aofkit {

/// All that one pass over the current generation shows. `check` reports it, and `repair` plans from
/// it.
struct Diagnosis {
  View view;  ///< As it is on disk.
  ManifestVerdict manifest;
  std::vector<ExaminedPart> parts;  ///< Those of the mended manifest, if there is one.
  std::vector<Finding> findings;
};

Diagnosis diagnose(FileSystem& files, View view, const Progress& progress);

}  // namespace aofkit
