#include <aofkit/aofdir/codec/record_reader.h>

namespace aofkit {

const Record* RecordReader::next() {
  for (;;) {
    const std::size_t before = input_.size();
    const RespScanner::Step step = scanner_.next(input_);
    scanned_ += before - input_.size();
    if (step == RespScanner::Step::record) return &scanner_.record();
    if (step == RespScanner::Step::malformed) return nullptr;
    scanner_.skip(scanner_.skippable());
    input_ = window_.from(scanner_.offset());
    if (input_.empty()) return nullptr;
  }
}

PlainRun RecordReader::skip_plain(Offset until) {
  if (until <= scanner_.offset()) return {};
  std::string_view allowed = input_.substr(0, until - scanner_.offset());
  const std::size_t before = allowed.size();
  const PlainRun run = scanner_.skip_plain(allowed);
  input_.remove_prefix(before - allowed.size());
  scanned_ += before - allowed.size();
  return run;
}

void RecordReader::seek(Offset at) {
  scanner_.restart(at);
  input_ = {};
}

std::uint64_t RecordReader::effort() const {
  constexpr std::uint64_t kEffortOfARead = 64;
  return scanned_ + window_.reads() * kEffortOfARead;
}

}  // namespace aofkit
