#pragma once

// Whole commands, read a machine word at a time.

#include <cstdint>
#include <optional>
#include <string_view>

#include <aofkit/aofdir/codec/command_watch.h>

namespace aofkit {

struct WholeCommand {
  std::uint64_t words = 0;
  std::string_view name;
  std::string_view argument;
  std::string_view bytes;
  bool may_steer = false;  ///< It may be `SELECT`, `MULTI` or `EXEC`.
};

/// The command at the start of `input`. Nothing leaves it to the scanner's byte-wise path.
std::optional<WholeCommand> read_whole_command(std::string_view input);

struct PlainBytes {
  std::uint64_t commands = 0;
  std::uint64_t words = 0;
  std::size_t last_begin = 0;
  std::size_t size = 0;
};

/// The commands at the start of `input` that surely do not steer. It may stop early.
PlainBytes measure_plain_commands(std::string_view input, CommandWatch* watch);

}  // namespace aofkit
