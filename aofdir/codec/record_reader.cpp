#include <aofkit/aofdir/codec/record_reader.h>

namespace aofkit {

const Record* RecordReader::next() {
  for (;;) {
    const RespScanner::Step step = scanner_.next(input_);
    if (step == RespScanner::Step::record) {
      lines_ += 1 + 2 * scanner_.record().words;
      return &scanner_.record();
    }
    if (step == RespScanner::Step::needs_input) {
      // Reading straight on is cheaper than a jump, unless the jump passes over a whole window.
      if (scanner_.skippable() >= window_size_) scanner_.skip(scanner_.skippable());
      input_ = window_.from(scanner_.offset());
    }
    if (step == RespScanner::Step::malformed || input_.empty()) {
      if (!scanner_.at_boundary()) lines_ += scanner_.partial().lines;
      return nullptr;
    }
  }
}

PlainRun RecordReader::skip_plain(Offset until, CommandWatch* watch) {
  if (until <= scanner_.offset()) return {};
  std::string_view allowed = input_.substr(0, until - scanner_.offset());
  const std::size_t before = allowed.size();
  const PlainRun run = scanner_.skip_plain(allowed, watch);
  input_.remove_prefix(before - allowed.size());
  return run;
}

void RecordReader::seek(Offset at) {
  scanner_.restart(at);
  input_ = {};
}

std::uint64_t RecordReader::effort() const {
  constexpr std::uint64_t kEffortOfALine = 4;
  constexpr std::uint64_t kEffortOfARead = 64;
  return lines_ * kEffortOfALine + window_.reads() * kEffortOfARead;
}

}  // namespace aofkit
