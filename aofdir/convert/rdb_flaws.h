#pragma once

// What makes a server refuse an RDB whose structure and checksum hold.

#include <aofkit/aofdir/convert/value_judge.h>
#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/manifest/archive_format.h>

namespace aofkit {

/// All the flaws of one kind in an RDB.
struct RdbFlaw {
  FlawKind kind = FlawKind::broken_value;
  std::string first;  ///< Such as "key k in database 0 (it is there twice)".
  Offset offset;      ///< Of that one.
  std::uint64_t count = 0;
  ByteCount bytes = 0;

  /// With how many more there are.
  [[nodiscard]] std::string text() const;
};

struct RdbFlaws {
  std::vector<RdbFlaw> kinds;
  /// Where each item starts that must be left out, in order. Of a repeated key, the last stays.
  std::vector<Offset> unloadable;
};

/// Whole items of an RDB, one after the other.
struct ItemRun {
  Span span;
  std::optional<Db> db;  ///< To select first, where a `SELECT` before them is lost.
};

/// The run of all items, which ends at the end opcode.
inline constexpr ItemRun kAllItems{{Offset{kRdbHeaderSize}, UnwrappedFile::kUnknownEnd}};

/// Hands over the items of these runs, each with its database.
void for_each_item(RdbItems& items, const std::vector<ItemRun>& runs, bool joins_strings,
                   const std::function<void(const RdbItem&, Db)>& visit);

/// Reads those runs several times. Memory is that of the largest value, and 8 bytes for each key up
/// to 256 MB.
RdbFlaws find_flaws(RdbItems& items, const std::vector<ItemRun>& runs, const Loader& loader);

/// As `examine`, and the flaws of an RDB that it can walk. One with none is read once, in a few
/// megabytes: large values and the hashes of names go through nameless files under TMPDIR.
std::pair<Examination, std::vector<RdbFlaw>> examine_for(const Loader& loader, const Part& part,
                                                         ExamineOptions options = {});

/// Throws a `damaged` Error for the first. `operand` is for the advice.
void require_no_flaw(const std::vector<RdbFlaw>& flaws, const Part& part, const Operand& operand);

/// Those for which the release that wrote this part would refuse it.
std::vector<RdbFlaw> flaws_of(const Part& part, const Progress& progress = {});

/// Only those that a conversion cannot mend.
std::vector<RdbFlaw> costly_flaws_of(const Part& part, const Progress& progress = {});

Loading loading_with(const std::vector<RdbFlaw>& flaws);

}  // namespace aofkit
