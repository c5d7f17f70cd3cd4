#include <aofkit/aofdir/codec/rdb_items.h>
#include <aofkit/aofdir/io/files.h>

namespace aofkit {
namespace {

/// Finding the true end takes a pass, so that is done only where not even a header expands.
Offset end_of(const UnwrappedFile& inner) {
  const ByteCount head = read_bytes(inner, Offset{0}, kRdbHeaderSize).size();
  return head < kRdbHeaderSize ? Offset{head} : UnwrappedFile::kUnknownEnd;
}

}  // namespace

RdbItems::RdbItems(const File& file, Offset end, RdbVersion version, const Progress& progress)
    : inner_(UnwrappedFile::open(file, end, UnwrappedFile::Reading::any_order)),
      file_(inner_ ? *inner_ : file),
      end_(inner_ ? end_of(*inner_) : end),
      walker_(file_, {Offset{0}, end_}, version,
              {.progress = inner_ ? inner_->reporting_to(progress) : progress}),
      window_(file_, {Offset{0}, end_}) {
  if (end_ >= Offset{kRdbHeaderSize}) walker_.walk_until(Offset{kRdbHeaderSize});
}

bool RdbItems::has_checksum() const {
  if (summary().verdict != RdbVerdict::damaged) return summary().verdict == RdbVerdict::verified;
  return summary().version->number >= 5 &&
         read_bytes(file_, summary().end + 1, 8).find_first_not_of('\0') != std::string::npos;
}

void RdbItems::finish() {
  walker_.finish();
  if (inner_ && (end() != summary().end || !inner_->fault().empty())) {
    throw_broken("the compressed data is damaged");
  }
}

std::optional<RdbItem> RdbItems::next(bool joins_strings) {
  RdbItem item{.span = {summary().end, summary().end}, .id_at = summary().end};
  const std::uint64_t keys_before = summary().keys;
  item.is_run = joins_strings && walker_.walk_short_strings();
  if (!item.is_run) {
    do {
      item.id_at = summary().end;
      const auto id = walker_.walk_one();
      if (!id) return std::nullopt;
      item.id = *id;
    } while (describes_next_key(item, {item.id_at + 1, summary().end}));
  }
  item.span.end = summary().end;
  item.keys = summary().keys - keys_before;
  if (item.id == kHashTemplate && summary().version->dialect == RdbDialect::redis) {
    templates_[body_of(item).length()] = {item.id_at + 1, item.span.end};
    last_template_.reset();
  }
  return item;
}

bool RdbItems::describes_next_key(RdbItem& item, Span opcode) {
  switch (item.id) {
    case 253:
      item.expiry = static_cast<std::int64_t>(RdbBytes{bytes_of(opcode)}.little_endian(4)) * 1000;
      return true;
    case kExpiry: item.expiry = RdbBytes{bytes_of(opcode)}.signed_little_endian(8); return true;
    case kFrequency:
    case kIdleTime: item.eviction_counter = item.id; return true;
    case 107:
    case 121: item.has_vendor_mark = true; return true;
    case kNoEviction:
    case kKeyMetadata:
      if (summary().version->dialect != RdbDialect::redis) return false;
      item.redis_mark = item.id;
      return true;
    default: return false;
  }
}

std::string_view RdbItems::bytes_of(Span span) {
  const std::string_view at_hand = expects_jumps_ ? std::string_view{} : window_.from(span.begin);
  if (at_hand.size() >= span.size()) return at_hand.substr(0, span.size());
  joined_ = std::string{};
  joined_.reserve(span.size());
  copy(span, [this](std::string_view piece) { joined_ += piece; });
  return joined_;
}

void RdbItems::copy(Span span, const Sink& sink) {
  if (expects_jumps_) return read_in_pieces(file_, span, sink);
  while (span.begin < span.end) {
    const std::string_view piece = window_.from(span.begin).substr(0, span.size());
    if (piece.empty()) throw_broken("the file shrank while it was being read");
    sink(piece);
    span.begin += piece.size();
  }
}

std::string RdbItems::name_of(const RdbItem& key) {
  constexpr ByteCount kHeadSize = 64 * kKiB;
  try {
    return RdbBytes{bytes_of({key.id_at + 1, std::min(key.span.end, key.id_at + kHeadSize)})}
        .string();
  } catch (const RdbFault&) {
    return body_of(key).string();
  }
}

const std::vector<std::string>& RdbItems::template_fields(std::uint64_t id) {
  const auto defined = templates_.find(id);
  if (defined == templates_.end()) throw_broken("a hash uses a template that was not defined");
  if (std::exchange(last_template_, id) == id) return last_fields_;
  const std::string bytes = read_bytes(file_, defined->second.begin, defined->second.size());
  RdbBytes input{bytes};
  input.length();
  last_fields_.clear();
  for (std::uint64_t left = input.length(); left > 0; --left) {
    last_fields_.push_back(input.string());
  }
  return last_fields_;
}

}  // namespace aofkit
