#include <limits>

#include <aofkit/aofdir/codec/rdb.h>
#include <aofkit/aofdir/codec/rdb_values.h>
#include <aofkit/aofdir/codec/read_window.h>
#include <aofkit/aofdir/codec/resp_scanner.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr std::string_view kWrapperSignature = "VCS";
constexpr std::uint8_t kEndOpcode = 255;
constexpr int kFirstVersionWithChecksum = 5;

bool is_known(RdbVersion version) {
  if (version.dialect == RdbDialect::valkey) return version.number >= 80 && version.number <= 82;
  return version.number >= 1 && version.number <= 17 && version.number != 16;
}

class RdbWalker {
 public:
  RdbWalker(const File& file, Offset end, const RdbWalkOptions& options, RdbSummary& summary)
      : input_(file, end, options.progress),
        values_(input_, *summary.version, summary.modules),
        summary_(summary),
        now_(options.now) {}

  void walk() {
    input_.skip(kRdbHeaderSize);
    for (;;) {
      summary_.keys += input_.skip_short_string_entries();
      summary_.end = input_.offset();
      const std::uint8_t id = input_.byte();
      if (id == kEndOpcode) return verify_checksum();
      if (take_opcode(id)) continue;
      values_.skip_entry(id);
      ++summary_.keys;
    }
  }

 private:
  bool take_opcode(std::uint8_t id) {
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

  bool take_redis_opcode(std::uint8_t id) {
    if (id == 243) {  // modules' metadata for the next key
      for (std::uint64_t classes = input_.length(); classes > 0; --classes) {
        input_.skip(4);
        values_.skip_module_items();
      }
    }
    if (id == 242) values_.define_hash_template();
    return id >= 241;
  }

  bool take_valkey_opcode(std::uint8_t id) {
    if (id == 243) {  // slots being imported
      input_.skip_string();
      values_.skip_list("ll");
    }
    if (id == 242) skip_inline_command();
    return id >= 242;
  }

  void skip_inline_command() {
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

  void select(std::uint64_t db) {
    if (db > std::numeric_limits<std::int32_t>::max()) {
      throw RdbFault{RdbFault::Kind::broken, "a database number is absurd"};
    }
    summary_.highest_db = std::max(summary_.highest_db, Db{static_cast<std::uint32_t>(db)});
  }

  void note_expiry(std::int64_t unix_milliseconds) {
    ++summary_.expiring_keys;
    if (Instant{Duration{unix_milliseconds}} < now_) ++summary_.expired_keys;
  }

  void take_aux_field() {
    const std::string name = input_.string_head();
    const auto number = parse_number<std::uint32_t>(input_.string_head());
    if (number && name == "ctime") summary_.created = unix_time(*number);
    if (number && name == "repl-stream-db") summary_.stream_db = Db{*number};
  }

  void take_module_aux() {
    values_.note_module(input_.length());
    if (input_.length() != 2) throw RdbFault{RdbFault::Kind::broken, "a module's header is wrong"};
    input_.length();
    values_.skip_module_items();
  }

  void verify_checksum() {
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

  RdbInput input_;
  RdbValues values_;
  RdbSummary& summary_;
  Instant now_;
};

/// Finds the end of an RDB that cannot be walked: an end opcode followed by the sum of all before.
std::optional<Offset> find_checksum(const File& file, Offset end) {
  constexpr std::size_t kTrailerSize = 9;
  std::uint64_t checksum = 0;
  for (Offset at; end - at >= kTrailerSize;) {
    const std::string bytes = read_bytes(file, at, std::min<ByteCount>(end - at, kReadWindowSize));
    if (bytes.size() < kTrailerSize) break;
    const std::string_view searched{bytes.data(), bytes.size() - kTrailerSize + 1};
    std::size_t summed = 0;
    for (std::size_t hit = 0; (hit = searched.find('\xff', summed)) != std::string_view::npos;) {
      checksum = extend_rdb_checksum(checksum, searched.substr(summed, hit + 1 - summed));
      summed = hit + 1;
      std::uint64_t stored = 0;
      for (std::size_t i = 8; i > 0; --i)
        stored = stored << 8U | static_cast<std::uint8_t>(bytes[hit + i]);
      if (stored == checksum) return at + hit + kTrailerSize;
    }
    checksum = extend_rdb_checksum(checksum, searched.substr(summed));
    at += searched.size();
  }
  return std::nullopt;
}

void judge_by_checksum_alone(const File& file, Offset end, RdbSummary& summary) {
  if (const auto found = find_checksum(file, end)) {
    summary.verdict = RdbVerdict::unsupported;
    summary.end = *found;
  } else {
    summary.verdict = RdbVerdict::damaged;
    summary.problem += ", and no checksum vouches for the file";
  }
}

}  // namespace

std::string RdbVersion::header() const {
  return dialect == RdbDialect::redis ? fmt::format("REDIS{:04}", number)
                                      : fmt::format("VALKEY{:03}", number);
}

std::optional<RdbVersion> parse_rdb_header(std::string_view first_bytes) {
  const std::string_view header = first_bytes.substr(0, kRdbHeaderSize);
  if (header.size() < kRdbHeaderSize) return std::nullopt;
  const bool is_valkey = header.starts_with("VALKEY");
  const auto number = parse_number<std::uint16_t>(header.substr(is_valkey ? 6 : 5));
  if (!number || !(is_valkey || header.starts_with("REDIS"))) return std::nullopt;
  return RdbVersion{is_valkey ? RdbDialect::valkey : RdbDialect::redis, *number};
}

bool starts_like_rdb(std::string_view first_bytes) {
  const auto fits = [first_bytes](std::string_view signature) {
    return first_bytes.starts_with(signature) || signature.starts_with(first_bytes);
  };
  return !first_bytes.empty() && (fits("REDIS") || fits("VALKEY") || fits(kWrapperSignature));
}

RdbSummary walk_rdb(const File& file, Offset end, const RdbWalkOptions& options) {
  const std::string head =
      read_bytes(file, Offset{0}, std::min<ByteCount>(end.value(), kRdbHeaderSize));
  if (head.size() == kRdbHeaderSize && head.starts_with(kWrapperSignature)) {
    return {.verdict = RdbVerdict::wrapped,
            .problem = "it is compressed in Valkey's VCS wrapper, which aofkit does not open",
            .end = end};
  }
  RdbSummary summary{.version = parse_rdb_header(head)};
  if (!summary.version) {
    summary.problem = "the RDB header is wrong or cut short";
    return summary;
  }
  bool understood = is_known(*summary.version);
  try {
    RdbWalker{file, end, options, summary}.walk();
  } catch (const RdbFault& fault) {
    summary.problem = fault.what();
    understood = understood && fault.kind == RdbFault::Kind::broken;
  }
  if (!is_known(*summary.version)) {
    summary.problem =
        fmt::format("{} is not a version that aofkit knows", summary.version->header());
  }
  if (!understood) judge_by_checksum_alone(file, end, summary);
  return summary;
}

std::optional<UnixTime> rdb_creation_time(const File& file) {
  return walk_rdb(file, Offset{std::min(file.info().size, 4 * kKiB)}).created;
}

}  // namespace aofkit
