#pragma once

#include <aofkit/aofdir/io/buffered_writer.h>
#include <aofkit/aofdir/read/command_filter.h>
#include <aofkit/aofdir/read/replay.h>

#include "tools/aofctl/console.h"

namespace aofkit::cli {

/// Writes the commands that pass a filter, in bounded memory however large they are.
class CommandPrinter {
 public:
  enum class Style { text, json, resp };

  CommandPrinter(Console& console, Style style, CommandFilter filter)
      : console_(console), style_(style), filter_(std::move(filter)) {}

  void print(const Command& command);
  void flush();
  /// From now on, files are named with this shard, and the lines go to `sink`.
  void begin_shard(const std::string& shard, Sink sink);
  [[nodiscard]] const CommandFilter& filter() const { return filter_; }
  [[nodiscard]] bool has_printed() const { return has_printed_; }

 private:
  void print_text(const Command& command);
  void print_json(const Command& command);
  void print_protocol(const Command& command);
  void print_filtered_protocol(const Command& command);
  void prepare_labels(const Command& command);
  void write_if_full();

  Console& console_;
  Sink shard_sink_;
  std::string shard_;
  Style style_;
  CommandFilter filter_;
  std::string out_;
  std::string file_;
  std::string file_label_;
  std::optional<UnixTime> time_;
  std::string time_label_ = "-";
  DatabaseCarrier carrier_;
  bool has_printed_ = false;
  bool in_transaction_ = false;
  bool has_written_multi_ = false;
  std::optional<UnixTime> transaction_time_;
};

}  // namespace aofkit::cli
