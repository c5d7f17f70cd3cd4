#include <aofkit/aofdir/locate/lone_file.h>
#include <aofkit/manifest/archive_format.h>
#include <aofkit/repair/diagnosis.h>
#include <aofkit/repair/warnings.h>

namespace aofkit {

Diagnosis diagnose(FileSystem& files, View view, const Progress& progress) {
  require_known_archive_version(view.manifest);
  Diagnosis diagnosis{.view = std::move(view)};
  const Location& location = diagnosis.view.location;
  diagnosis.manifest = judge_manifest(files, diagnosis.view);
  const auto& mended = diagnosis.manifest.mended;
  const bool lists_other_files = mended && *mended != diagnosis.view.manifest;
  const auto rebuilt =
      lists_other_files ? std::optional{View::pin_as(files, location, *mended)} : std::nullopt;
  const View& meant = rebuilt ? *rebuilt : diagnosis.view;
  diagnosis.parts = examine_each(meant.parts, progress);
  if (const auto later = parts_after_named(files, location); later && total_size(*later) > 0) {
    diagnosis.parts.front().ends_in_tail = false;
  }
  for (const std::vector<Finding>& found :
       {diagnosis.manifest.findings, findings_in(diagnosis.parts, location),
        warnings_about(files, diagnosis.view)}) {
    diagnosis.findings.insert(diagnosis.findings.end(), found.begin(), found.end());
  }
  return diagnosis;
}

}  // namespace aofkit
