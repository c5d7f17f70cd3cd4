#pragma once

#include <aofkit/rewrite/rewrite.h>

namespace aofkit {

/// Commits a base that lacks some of the commands of `view`, as a repair: the old parts are saved
/// first, and `undo_repair` brings them back. Returns the folder that has them. `directory` then no
/// longer knows the manifest, and must be opened anew.
Path commit_as_repair(const OwnedDirectory& directory, const View& view, const NewBase& base,
                      History history, const Progress& progress);

}  // namespace aofkit
