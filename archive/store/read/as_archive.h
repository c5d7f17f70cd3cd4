#pragma once

// A store's generations as the manifest and the files of one archive.

#include <aofkit/aofdir/location.h>
#include <aofkit/archive/store/layout/generation_order.h>

namespace aofkit {

struct StoredPart {
  std::string generation;
  PartKey key;
  std::string rdb_header;
  std::vector<std::string> recipients;
  std::vector<Piece> pieces;  ///< From its start.
  ByteCount size = 0;
  Instant modified;
  /// Why the bytes after its last piece cannot be had, if there are any.
  std::optional<Error> hole;
  std::optional<Error> want_of_key;  ///< If none of those at hand opens it.
  /// Then `pieces` are not all of them yet, and this is where they end.
  std::optional<Joint> brief_of;
};

struct StoreAsArchive {
  Names names;
  Manifest manifest;
  std::map<std::string, StoredPart> parts;  ///< By their files' names.
};

/// Parts keep their numbers, except where an earlier archive in the store has used them. A hole is
/// marked as damage, so that the seconds in it are refused.
StoreAsArchive as_archive(const ObjectStore& store, const GenerationOrder& order);

}  // namespace aofkit
