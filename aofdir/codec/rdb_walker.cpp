#include <limits>

#include <aofkit/aofdir/codec/rdb_walker.h>
#include <aofkit/aofdir/codec/resp_scanner.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::uint8_t kEndOpcode = 255;
constexpr int kFirstVersionWithChecksum = 5;

}  // namespace

RdbWalker::RdbWalker(const File& file, Span span, RdbVersion version, const RdbWalkOptions& options,
                     std::size_t window_size)
    : file_(file),
      begin_(span.begin),
      summary_{.version = version, .end = span.begin},
      input_(file, span, window_size, options.progress),
      values_(input_, version, summary_.modules),
      now_(options.now) {}

void RdbWalker::walk_until(Offset until) {
  if (input_.offset() == Offset{0}) input_.skip(kRdbHeaderSize);
  for (;;) {
    summary_.keys += watch_ != nullptr ? watch_->see_short_strings(input_, until)
                                       : input_.skip_short_string_entries(until);
    summary_.end = input_.offset();
    if (summary_.end >= until || input_.peek() == kEndOpcode) return;
    const std::uint8_t id = input_.byte();
    if (!take_opcode(id)) {
      values_.skip_entry(id);
      ++summary_.keys;
    }
    if (watch_ != nullptr) {
      watch_->see(id, file_, {summary_.end + 1, input_.offset()},
                  input_.bytes_since(summary_.end + 1));
    }
  }
}

void RdbWalker::jump_to(Offset item) {
  input_.restart_at(item);
  summary_.end = item;
}

std::optional<std::uint8_t> RdbWalker::walk_one() {
  const std::uint8_t id = input_.peek();
  if (id == kEndOpcode) return std::nullopt;
  walk_until(summary_.end + 1);
  return id;
}

bool RdbWalker::walk_short_strings() {
  summary_.keys += input_.skip_short_string_entries(Offset{std::numeric_limits<ByteCount>::max()});
  return std::exchange(summary_.end, input_.offset()) != input_.offset();
}

void RdbWalker::adopt(const RdbStretch& later) {
  const RdbSummary& more = later.summary;
  // Templates and the limit on modules are all that makes an item depend on those before it.
  if (later.begin != summary_.end || later.defines_templates ||
      summary_.modules.size() + more.modules.size() >= kMaxModules) {
    return;
  }
  input_.jump_to(more.end, later.checksum);
  if (watch_ != nullptr) watch_->adopt(*later.watch);
  summary_.end = more.end;
  summary_.keys += more.keys;
  summary_.expiring_keys += more.expiring_keys;
  summary_.expired_keys += more.expired_keys;
  summary_.functions += more.functions;
  summary_.highest_db = std::max(summary_.highest_db, more.highest_db);
  summary_.modules.insert(more.modules.begin(), more.modules.end());
  if (more.created) summary_.created = more.created;
  if (more.stream_db) summary_.stream_db = more.stream_db;
  if (!more.writer.empty()) summary_.writer = more.writer;
  summary_.imports_slots = summary_.imports_slots || more.imports_slots;
}

void RdbWalker::finish() {
  walk_until(Offset{std::numeric_limits<ByteCount>::max()});
  input_.skip(sizeof kEndOpcode);
  const std::uint64_t computed = input_.checksum();
  const bool has_checksum = summary_.version->number >= kFirstVersionWithChecksum;
  const std::uint64_t stored = has_checksum ? input_.little_endian(8) : 0;
  if (stored != 0 && stored != computed) {
    throw RdbFault{
        RdbFault::Kind::broken,
        fmt::format("the checksum is {:016x} but the content sums to {:016x}", stored, computed)};
  }
  summary_.verdict = stored == 0 ? RdbVerdict::unverified : RdbVerdict::verified;
  summary_.end = input_.offset();
}

bool RdbWalker::take_opcode(std::uint8_t id) {
  switch (id) {
    case 254: select(input_.length()); break;
    case 253: note_expiry(static_cast<std::int64_t>(input_.little_endian(4)) * 1000); break;
    case 252: note_expiry(static_cast<std::int64_t>(input_.little_endian(8))); break;
    case 251: values_.skip_fields("ll"); break;  // sizes of the hash tables
    case 250: take_aux_field(); break;
    case 249: input_.skip(1); break;  // access frequency
    case 248:                         // idle time
    case 107:                         // two that Redis Enterprise writes
    case 121: input_.length(); break;
    case 247: take_module_aux(); break;
    case 246:  // a function, from a release candidate
      values_.skip_fields("ss");
      values_.skip_fields(input_.length() == 0 ? "s" : "ss");
      ++summary_.functions;
      break;
    case 245:
      input_.skip_string();
      ++summary_.functions;
      break;
    case 244: values_.skip_fields("lll"); break;  // a cluster slot's sizes
    default:
      return summary_.version->dialect == RdbDialect::redis ? take_redis_opcode(id)
                                                            : take_valkey_opcode(id);
  }
  return true;
}

bool RdbWalker::take_redis_opcode(std::uint8_t id) {
  if (id == 243) {  // modules' metadata for the next key
    for (std::uint64_t classes = input_.length(); classes > 0; --classes) {
      input_.skip(4);
      values_.skip_module_items();
    }
  }
  if (id == 242) values_.define_hash_template();
  return id >= 241;
}

bool RdbWalker::take_valkey_opcode(std::uint8_t id) {
  if (id == 243) {
    summary_.imports_slots = true;
    input_.skip_string();
    values_.skip_list("ll");
  }
  if (id == 242) skip_inline_command();
  return id >= 242;
}

void RdbWalker::skip_inline_command() {
  RespScanner scanner;
  for (auto step = RespScanner::Step::needs_input; step != RespScanner::Step::record;) {
    input_.skip(scanner.skippable());
    scanner.skip(scanner.skippable());
    const auto byte = static_cast<char>(input_.byte());
    std::string_view one_byte{&byte, 1};
    step = scanner.next(one_byte);
    if (step == RespScanner::Step::malformed) {
      throw RdbFault{RdbFault::Kind::broken, "a command inside the RDB is malformed"};
    }
  }
}

void RdbWalker::select(std::uint64_t db) {
  if (db > std::numeric_limits<std::int32_t>::max()) {
    throw RdbFault{RdbFault::Kind::broken, "a database number is absurd"};
  }
  summary_.highest_db = std::max(summary_.highest_db, Db{static_cast<std::uint32_t>(db)});
}

void RdbWalker::note_expiry(std::int64_t unix_milliseconds) {
  ++summary_.expiring_keys;
  if (Instant{Duration{unix_milliseconds}} < now_) ++summary_.expired_keys;
}

void RdbWalker::take_aux_field() {
  const std::string name = input_.string_head();
  const std::string value = input_.string_head();
  const auto number = parse_number<std::uint32_t>(value);
  if (name == "redis-ver") summary_.writer = "redis-" + value;
  if (name == "valkey-ver") summary_.writer = "valkey-" + value;
  if (name == "used-mem") summary_.used_memory = parse_number<ByteCount>(value);
  if (number && name == "ctime") summary_.created = unix_time(*number);
  if (number && name == "repl-stream-db") summary_.stream_db = Db{*number};
}

void RdbWalker::take_module_aux() {
  values_.note_module(input_.length());
  if (input_.length() != 2) throw RdbFault{RdbFault::Kind::broken, "a module's header is wrong"};
  input_.length();
  values_.skip_module_items();
}

}  // namespace aofkit
