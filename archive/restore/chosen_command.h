#pragma once

#include <span>

#include <aofkit/aofdir/loader.h>
#include <aofkit/aofdir/locate/generations.h>
#include <aofkit/aofdir/scan/committed_scan.h>
#include <aofkit/archive/restore.h>

namespace aofkit {

/// A command in one of several generations.
struct CommandPlace {
  std::size_t generation = 0;
  std::size_t part = 0;
  Offset offset;

  auto operator<=>(const CommandPlace&) const = default;
};

/// Throws a `refused` Error if no part has that name.
CommandPlace place_of(const View& view, const std::vector<PartList>& generations,
                      const BeforePosition& position);

/// `cut` ends the last part of all. Throws a `refused` Error if there is no such command. It warns
/// if that is the last of a burst, whose files it names with `shard`.
CommandPlace find_last(const View& view, const std::vector<PartList>& generations,
                       std::optional<Offset> cut, const BeforeLast& wanted,
                       const Progress& progress, std::vector<std::string>& warnings,
                       const std::string& shard = {});

/// What a scan of a part finds up to a place in it.
struct Approach {
  CommittedScan scan;
  std::optional<UnixTime> time;
  std::optional<ChosenCommand> command;  ///< Nothing at an annotation, or at the end.
  Offset command_end;
  bool steers = false;  ///< It is `SELECT`, `MULTI` or `EXEC`.
};

/// Throws a `refused` Error unless the offset is between two records of an incr.
Approach approach(const View& view, const PartList& parts, std::size_t index, Offset offset,
                  const Progress& progress);

/// Safe to print.
std::string first_words(const Command& command);

/// The time of the commands before a part's first stamp, if the files tell.
std::optional<UnixTime> time_at_start(const PartList& parts, std::size_t index);

Offset commands_begin(const Part& part, const File& file);
/// Throws a `damaged` Error if one is missing.
void require_present(const View& view, std::span<const Part> parts);
/// A `refused` Error whose advice is to look at the history.
[[noreturn]] void refuse_choice(const View& view, std::string cause);

}  // namespace aofkit
