#pragma once

#include <aofkit/aofdir/convert/deadlines.h>
#include <aofkit/aofdir/scratch/materialize.h>
#include <aofkit/archive/restore/restore_point.h>
#include <aofkit/archive/restore/snapshot_directory.h>

namespace aofkit {

/// As in `MaterializeOptions`.
struct SnapshotUse {
  Need need = Need::keys;
  KeyFilter keys;
  bool loads_every_key = false;
  bool are_many = false;
};

/// The data of a restore point as one RDB: its base if no command follows, and otherwise a scratch
/// server's snapshot, which is in `folder`. Its warnings are added to the point's.
Part snapshot_of(const View& view, RestorePoint& point, const PrivateFolder& folder,
                 const CopyOptions& options, const SnapshotUse& use);

/// The newest format that the point's own server is known to read. A scratch server may be newer.
RdbVersion own_version_of(const View& view, const RestorePoint& point);
/// The names, the layout and the owner that one snapshot of the point is to have.
SnapshotForm form_of(const View& view, const RestorePoint& point);

/// Of one part of a generation. Throws at damage, unless that lies past `cut` or is a torn end.
PartRange sound_range_of(const View& view, const PartList& parts, std::size_t index,
                         std::optional<Offset> cut, const Progress& progress);

/// For a snapshot that must outlast the reading of its source.
Part private_copy(const Part& part, const PrivateFolder& folder, const Progress& progress);

/// Has a scratch server load the point, and warns of the commands that it rejects, or that it could
/// not be asked.
void warn_of_rejections(const View& view, RestorePoint& point, const CopyOptions& options);

/// The point's second. For the newest state it is the last that the files are known to reach.
std::optional<UnixTime> time_of(const View& view, const RestorePoint& point, const Clock& clock);

/// For data as of `then` that is put to use `now`. Throws a `refused` Error if it needs `then`, and
/// lacks it.
Deadlines deadlines_for(Expiry expiry, std::optional<UnixTime> then, Instant now);

}  // namespace aofkit
