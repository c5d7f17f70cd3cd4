// The scanner's byte-at-a-time path, which defines the grammar. resp_fast_path.cpp is a short cut
// for whole commands, and leaves to this file whatever it is unsure of.

#include <algorithm>

#include <aofkit/aofdir/codec/resp_fast_path.h>
#include <aofkit/aofdir/codec/resp_scanner.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::uint64_t kMaxDigits = 20;
constexpr std::int64_t kLatestStamp = std::int64_t{1} << 40U;
constexpr Offset kBeyondAnyFile{~ByteCount{0}};

}  // namespace

void RespScanner::restart(Offset start) {
  state_ = State::boundary;
  offset_ = start;
  partial_ = {.begin = start, .sound_end = start, .declared_end = start};
}

RespScanner::Step RespScanner::next(std::string_view& input) {
  if (at_boundary() && take_whole_command(input)) return Step::record;
  const char* const start = at_boundary() ? input.data() : nullptr;
  while (!input.empty() && state_ != State::malformed) {
    if (state_ == State::value) {
      take_value(input);
      continue;
    }
    const char byte = input.front();
    input.remove_prefix(1);
    offset_ += 1;
    if (take_byte(byte)) {
      state_ = State::boundary;
      record_.begin = partial_.begin;
      record_.end = offset_;
      record_.bytes = start == nullptr ? std::string_view{} : std::string_view{start, input.data()};
      return Step::record;
    }
  }
  return state_ == State::malformed ? Step::malformed : Step::needs_input;
}

/// Returns whether the byte completes a record.
bool RespScanner::take_byte(char byte) {
  const auto expect = [&](char wanted, std::string_view fault) {
    if (byte != wanted) reject(fault);
    return byte == wanted;
  };
  constexpr std::string_view kWrongLength = "a word does not end where its length says";
  switch (state_) {
    case State::boundary: begin_record(byte); break;
    case State::annotation: return take_annotation_byte(byte);
    case State::length_mark:
      if (expect('$', "a word does not start with '$'")) state_ = State::digits;
      break;
    case State::digits: take_digit(byte); break;
    case State::digits_lf:
      if (expect('\n', "a number does not end with CRLF")) end_number();
      break;
    case State::value_cr:
      if (expect('\r', kWrongLength)) state_ = State::value_lf;
      break;
    case State::value_lf: return expect('\n', kWrongLength) && end_word();
    case State::value:
    case State::malformed: break;
  }
  return false;
}

void RespScanner::begin_record(char byte) {
  restart(offset_ - 1);
  offset_ += 1;
  record_.words = words_done_ = number_ = digits_ = 0;
  head_sizes_ = {};
  if (byte == '*') {
    state_ = State::digits;
  } else if (byte == '#') {
    state_ = State::annotation;
  } else {
    reject("no command starts here");
  }
}

bool RespScanner::take_annotation_byte(char byte) {
  if (byte == '\0' || number_ + 2 > kMaxAnnotationSize) {
    reject("an annotation does not end");
    return false;
  }
  if (byte != '\n') {
    annotation_.at(number_++) = byte;
    return false;
  }
  std::string_view text{annotation_.data(), number_};
  if (text.ends_with('\r')) text.remove_suffix(1);
  const std::int64_t seconds =
      text.starts_with("TS:") ? parse_number<std::int64_t>(text.substr(3)).value_or(-1) : -1;
  const bool is_stamp = seconds >= 0 && seconds <= kLatestStamp;
  record_ = {.kind = is_stamp ? RecordKind::stamp : RecordKind::annotation,
             .name = text,
             .time = unix_time(is_stamp ? seconds : 0)};
  return true;
}

void RespScanner::take_digit(char byte) {
  const bool is_count = record_.words == 0;
  if (byte == '\r' && digits_ > 0) {
    state_ = State::digits_lf;
  } else if (byte < '0' || byte > '9' || ++digits_ > kMaxDigits) {
    reject(is_count ? "the count of words is not a number" : "a length is not a number");
  } else {
    number_ = number_ * 10 + static_cast<std::uint64_t>(byte - '0');
    if (is_count && number_ > kMaxWordCount) reject("the count of words is absurd");
    if (!is_count && number_ > kMaxWordSize) {
      partial_.declared_end = kBeyondAnyFile;
      ++partial_.lines;
      reject("a length is absurd: it is above the limit of 4 GiB");
    }
  }
}

void RespScanner::end_number() {
  ++partial_.lines;
  digits_ = 0;
  if (record_.words > 0) {
    partial_.declared_end = offset_ + number_ + 2;
    state_ = number_ == 0 ? State::value_cr : State::value;
  } else if (number_ == 0) {
    reject("a command has no words");
  } else {
    record_.words = std::exchange(number_, 0);
    state_ = State::length_mark;
  }
}

void RespScanner::take_value(std::string_view& input) {
  const std::string_view piece = input.substr(0, number_);
  if (words_done_ < heads_.size()) {
    std::size_t& size = head_sizes_.at(words_done_);
    size += piece.copy(heads_.at(words_done_).data() + size, kWordHeadSize - size);
  }
  input.remove_prefix(piece.size());
  skip(piece.size());
}

ByteCount RespScanner::skippable() const {
  const bool head_is_taken =
      words_done_ >= heads_.size() || head_sizes_.at(words_done_) == kWordHeadSize;
  return state_ == State::value && head_is_taken ? number_ : 0;
}

void RespScanner::skip(ByteCount count) {
  offset_ += count;
  number_ -= count;
  if (count > 0 && number_ == 0) state_ = State::value_cr;
}

bool RespScanner::end_word() {
  ++partial_.lines;
  partial_.sound_end = offset_;
  state_ = State::length_mark;
  if (++words_done_ < record_.words) return false;
  record_.name = {heads_[0].data(), head_sizes_[0]};
  record_.argument = {heads_[1].data(), head_sizes_[1]};
  classify_command();
  return true;
}

std::string_view RespScanner::partial_name() const {
  const bool known = !at_boundary() && (words_done_ > 0 || head_sizes_[0] == kWordHeadSize);
  return known ? std::string_view{heads_[0].data(), head_sizes_[0]} : std::string_view{};
}

void RespScanner::classify_command() {
  record_.kind = RecordKind::command;
  if (equals_ignoring_case(record_.name, "multi")) {
    record_.kind = RecordKind::multi;
  } else if (equals_ignoring_case(record_.name, "exec")) {
    record_.kind = RecordKind::exec;
  } else if (record_.words == 2 && equals_ignoring_case(record_.name, "select")) {
    if (const auto db = parse_number<std::uint32_t>(record_.argument)) {
      record_.kind = RecordKind::select;
      record_.db = Db{*db};
    }
  }
}

void RespScanner::reject(std::string_view fault) {
  state_ = State::malformed;
  partial_.fault = fault;
}

bool RespScanner::take_whole_command(std::string_view& input) {
  const auto command = read_whole_command(input);
  if (!command) return false;
  record_.kind = RecordKind::command;
  record_.words = command->words;
  record_.name = command->name.substr(0, kWordHeadSize);
  record_.argument = command->argument.substr(0, kWordHeadSize);
  record_.bytes = command->bytes;
  record_.begin = offset_;
  record_.end = offset_ += record_.bytes.size();
  if (command->may_steer) classify_command();
  input.remove_prefix(record_.bytes.size());
  return true;
}

PlainRun RespScanner::skip_plain(std::string_view& input, CommandWatch* watch) {
  if (!at_boundary()) return {};
  const PlainBytes plain = measure_plain_commands(input, watch);
  const Offset last_begin = offset_ + plain.last_begin;
  offset_ += plain.size;
  input.remove_prefix(plain.size);
  return {plain.commands, plain.words, last_begin, offset_};
}

}  // namespace aofkit
