#include <aofkit/archive/replica/stream_filter.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

/// A partial sync would bring the same bytes again.
[[noreturn]] void garbled(std::string_view fault, Offset at) {
  throw Unfaithful{fmt::format("it is garbled at offset {}: {}", at, fault)};
}

}  // namespace

StreamFilter::StreamFilter(ReplicationPosition start)
    : position_(std::move(start)), scanner_(Offset{position_.offset.value()}), db_(position_.db) {}

void StreamFilter::note_snapshot(const RdbSummary& snapshot) {
  if (snapshot.imports_slots) rewriter_.note_import();
  rewriter_.require_unmixed(snapshot.highest_db);
}

StreamFilter::Verdict StreamFilter::verdict_on(std::string_view name,
                                               std::optional<std::uint64_t> word_count) {
  if (name == last_judged_.name && word_count == last_judged_.word_count) {
    return last_judged_.verdict;
  }
  Verdict verdict = Verdict::keep;
  if (const CommandFacts* const command = find_command(name); command == nullptr) {
    if (has_subcommands(name)) verdict = Verdict::rewrite;
  } else if (command->effect == Effect::replicas_only) {
    verdict = Verdict::drop;
  } else if (StreamRewriter::is_concerned(*command, word_count)) {
    verdict = Verdict::rewrite;
  }
  last_judged_ = {std::string{name}, word_count, verdict};
  return verdict;
}

void StreamFilter::pass(std::string_view bytes, const Record* record, Instant now, Output& output) {
  constexpr std::size_t kLongestOpening = 256;
  if (verdict_ == Verdict::undecided) {
    const std::string_view name = record != nullptr ? record->name : scanner_.partial_name();
    if (name.empty() && record == nullptr && held_.size() + bytes.size() < kLongestOpening) {
      held_ += bytes;
      return;
    }
    verdict_ = verdict_on(name, record != nullptr ? std::optional{record->words} : std::nullopt);
    if (!held_.empty()) pass(std::exchange(held_, {}), nullptr, now, output);
  }
  if (verdict_ == Verdict::keep) kept_ += bytes;
  if (verdict_ == Verdict::rewrite) {
    output.has_timed_an_expiry |= rewriter_.take(bytes, record != nullptr, now, kept_);
  }
  if (record != nullptr) verdict_ = Verdict::undecided;
}

void StreamFilter::note_record(const Record& record, Output& output) {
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

StreamFilter::Output StreamFilter::take(std::string_view input, Instant now) {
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
      pass({start, input.data()}, nullptr, now, output);
      break;
    }
    const Record& record = scanner_.record();
    note_record(record, output);
    pass({start, input.data()}, &record, now, output);
    if (db_ != Db{0}) rewriter_.require_unmixed(db_);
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
