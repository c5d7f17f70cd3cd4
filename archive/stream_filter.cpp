#include <aofkit/archive/stream_filter.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

bool is_link_traffic(std::string_view name) {
  switch (name.size()) {
    case 4: return equals_ignoring_case(name, "ping");
    case 7: return equals_ignoring_case(name, "publish");
    case 8: return equals_ignoring_case(name, "replconf") || equals_ignoring_case(name, "spublish");
    default: return false;
  }
}

[[noreturn]] void garbled(std::string_view fault, Offset at) {
  throw Error(ErrorKind::failed,
              fmt::format("the replication stream is garbled at offset {}: {}", at, fault));
}

}  // namespace

StreamFilter::StreamFilter(ReplicationPosition start)
    : position_(std::move(start)), scanner_(Offset{position_.offset.value()}), db_(position_.db) {}

void StreamFilter::pass(std::string_view bytes, std::string_view name, bool is_whole) {
  constexpr std::size_t kLongestOpening = 256;
  if (verdict_ == Verdict::undecided) {
    if (name.empty() && !is_whole && held_.size() + bytes.size() < kLongestOpening) {
      held_ += bytes;
      return;
    }
    verdict_ = is_link_traffic(name) ? Verdict::drop : Verdict::keep;
    if (verdict_ == Verdict::keep && !held_.empty()) kept_ += held_;
    held_.clear();
  }
  if (verdict_ == Verdict::keep) kept_ += bytes;
  if (is_whole) verdict_ = Verdict::undecided;
}

void StreamFilter::follow(const Record& record, Output& output) {
  if (!record.is_command()) garbled("it holds an annotation", record.begin);
  if (record.kind == RecordKind::select) db_ = record.db;
  if (record.kind == RecordKind::multi || record.kind == RecordKind::exec) {
    const bool opens = record.kind == RecordKind::multi;
    if (std::exchange(in_transaction_, opens) == opens) {
      garbled("MULTI and EXEC do not pair up", record.begin);
    }
  }
  if (equals_ignoring_case(record.name, "replconf") &&
      equals_ignoring_case(record.argument, "getack")) {
    output.wants_ack = true;
  }
}

StreamFilter::Output StreamFilter::take(std::string_view input) {
  Output output;
  std::size_t settled = 0;
  kept_.clear();
  while (!input.empty()) {
    const char* const start = input.data();
    const RespScanner::Step step = scanner_.next(input);
    if (step == RespScanner::Step::malformed) {
      garbled(scanner_.partial().fault, scanner_.partial().begin);
    }
    if (step == RespScanner::Step::needs_input) {
      pass({start, input.data()}, scanner_.partial_name(), false);
      break;
    }
    const Record& record = scanner_.record();
    follow(record, output);
    pass({start, input.data()}, record.name, true);
    if (in_transaction_) continue;
    settled = kept_.size();
    position_.offset = StreamOffset{record.end.value()};
    position_.db = db_;
    output.has_advanced = true;
  }
  output.settled = std::string_view{kept_}.substr(0, settled);
  output.open = std::string_view{kept_}.substr(settled);
  return output;
}

}  // namespace aofkit
