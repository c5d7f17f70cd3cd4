#include "tools/aofctl/command_printer.h"

#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

namespace aofkit::cli {
namespace {

/// The inside of a JSON string. A piece that more will follow must not end in half of an escape.
void append_json_text(std::string& out, std::string_view bytes, bool more_follows) {
  if (!needs_quotes(bytes)) {
    out += bytes;
    return;
  }
  const std::size_t risky =
      more_follows ? bytes.find('\\', bytes.size() - std::min<std::size_t>(bytes.size(), 3))
                   : std::string_view::npos;
  std::string text = to_json_text(bytes.substr(0, risky));
  for (const char byte : bytes.substr(std::min(risky, bytes.size()))) {
    text += fmt::format("\\x{:02x}", static_cast<unsigned char>(byte));
  }
  const std::string quoted = json_text(text);
  out.append(quoted, 1, quoted.size() - 2);
}

}  // namespace

void CommandPrinter::print(const Command& command) {
  if (style_ == Style::resp) {
    return filter_.is_set() ? print_filtered_protocol(command) : print_protocol(command);
  }
  if (!filter_.accepts(command)) return;
  has_printed_ = true;
  prepare_labels(command);
  if (style_ == Style::json) return print_json(command);
  print_text(command);
}

void CommandPrinter::prepare_labels(const Command& command) {
  if (file_ != command.part->entry.file) {
    file_ = command.part->entry.file;
    file_label_ =
        style_ == Style::json ? json_text(json_of(shard_ + file_)) : printable(shard_ + file_);
  }
  if (std::exchange(time_, command.time) != command.time) {
    time_label_ = time_ ? format_time(*time_) : "-";
  }
}

void CommandPrinter::print_text(const Command& command) {
  fmt::format_to(std::back_inserter(out_), "{} db{} {}:{}", time_label_, command.db, file_label_,
                 command.span.begin);
  command.read_words([this](const WordPiece& piece) {
    const bool is_quoted = piece.bytes.size() < piece.size || needs_quotes(piece.bytes);
    if (piece.is_first()) out_ += is_quoted ? " \"" : " ";
    if (is_quoted) {
      append_escaped(out_, piece.bytes);
    } else {
      out_ += piece.bytes;
    }
    if (piece.is_last() && is_quoted) out_ += '"';
    write_if_full();
  });
  out_ += '\n';
}

void CommandPrinter::print_json(const Command& command) {
  fmt::format_to(std::back_inserter(out_),
                 R"({{"time":{},"db":{},"file":{},"offset":{},"command":)",
                 time_ ? std::to_string(unix_seconds(*time_)) : "null", command.db, file_label_,
                 command.span.begin);
  command.read_words([this](const WordPiece& piece) {
    if (piece.is_first()) out_ += piece.index > 1 ? ",\"" : "\"";
    append_json_text(out_, piece.bytes, !piece.is_last());
    if (piece.is_last()) out_ += piece.index == 0 ? R"(","args":[)" : "\"";
    write_if_full();
  });
  out_ += "]}\n";
}

void CommandPrinter::print_protocol(const Command& command) {
  has_printed_ = true;
  out_ += carrier_.select_before(command);
  command.read_protocol([this](std::string_view bytes) {
    out_ += bytes;
    write_if_full();
  });
}

/// Whatever the filter leaves, `MULTI` and `EXEC` pair up, and a time never splits a transaction.
void CommandPrinter::print_filtered_protocol(const Command& command) {
  if (equals_ignoring_case(command.name, "multi")) {
    in_transaction_ = true;
    transaction_time_ = command.time;
  } else if (equals_ignoring_case(command.name, "exec")) {
    in_transaction_ = false;
    if (std::exchange(has_written_multi_, false)) out_ += encode_command({"EXEC"});
  } else if (!equals_ignoring_case(command.name, "select")) {
    Command timed = command;
    if (in_transaction_) timed.time = transaction_time_;
    if (!filter_.accepts(timed)) return;
    if (in_transaction_ && !std::exchange(has_written_multi_, true)) {
      out_ += encode_command({"MULTI"});
    }
    print_protocol(command);
  }
}

void CommandPrinter::write_if_full() {
  if (out_.size() >= 64 * kKiB) flush();
}

void CommandPrinter::begin_shard(const std::string& shard, Sink sink) {
  shard_ = shard + '/';
  shard_sink_ = std::move(sink);
  file_.clear();
}

void CommandPrinter::flush() {
  shard_sink_ ? shard_sink_(out_) : console_.write(out_);
  out_.clear();
  console_.flush();
}

}  // namespace aofkit::cli
