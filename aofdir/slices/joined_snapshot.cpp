#include <aofkit/aofdir/codec/name_hashes.h>
#include <aofkit/aofdir/convert/payload.h>
#include <aofkit/aofdir/slices/deal.h>
#include <aofkit/aofdir/slices/joined_snapshot.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

/// As a server spells it, which keeps the head to the size of the base's.
std::string aux_field(std::string_view name, std::uint64_t number) {
  if (number > 0x7FFF'FFFF) return rdb_field(name, std::to_string(number));
  std::string bytes = static_cast<char>(kAuxField) + rdb_length(name.size()).append(name);
  const bool is_small = number < 0x80;
  bytes += is_small ? '\xc0' : '\xc2';
  for (int left = is_small ? 1 : 4; left > 0; --left, number >>= 8U) {
    bytes += static_cast<char>(number);
  }
  return bytes;
}

bool follows_keys(RdbBytes module_data) {
  constexpr std::uint64_t kAfterKeys = 2;
  module_data.length();
  module_data.length();
  return module_data.length() == kAfterKeys;
}

void require_owned(std::string_view name, const Slice& slice) {
  if (slice.owners->of(hash_of_name(name)) == slice.self) return;
  throw NeedsWholeReplay{"a command wrote a key that it does not name"};
}

}  // namespace

JoinedSnapshot::JoinedSnapshot(const Path& path, PartFormat format, RdbVersion version) {
  local_file_system().remove(path);
  file_ = local_file_system().create(path, only_us(FileKind::regular));
  if (format == PartFormat::rdb) rdb_.emplace(*file_, version, 256 * kKiB);
}

void JoinedSnapshot::add(const Part& snapshot, const Slice& slice, const Progress& progress) {
  if (!rdb_) return add_commands(snapshot, progress);
  if (rdb_version_of(&snapshot) != rdb_->version()) {
    throw NeedsWholeReplay{"the scratch server saves in another format than its release does"};
  }
  const auto file = snapshot.open();
  RdbItems items{*file, snapshot.end(), rdb_->version(), progress};
  Db db;
  std::uint64_t module_data = 0;
  try {
    while (const auto item = items.next(true)) {
      if (item->keys > 0) {
        add_key(items, *item, db, slice);
      } else if (item->id == kSelect) {
        db = Db{static_cast<std::uint32_t>(items.body_of(*item).length())};
      } else if (slice.is_first) {
        add_surrounding(items, *item);
      }
      if (item->id == kModuleAux) {
        module_data = extend_rdb_checksum(module_data, items.bytes_of(item->span));
      }
    }
    items.finish();
  } catch (const RdbFault& fault) {
    throw NeedsWholeReplay{
        fmt::format("the scratch server's snapshot cannot be taken apart: {}", fault.what())};
  }
  module_data_.insert(module_data);
  has_checksum_ = items.has_checksum() || items.unwrapped() != nullptr;
}

void JoinedSnapshot::add_commands(const Part& snapshot, const Progress& progress) {
  const auto file = snapshot.open();
  // One stamp says when a base was written.
  const std::string start = read_bytes(*file, Offset{0}, 64);
  const bool repeats_stamp = end_ > Offset{0} && start.starts_with("#TS:");
  const Span span{Offset{repeats_stamp ? start.find('\n') + 1 : 0}, snapshot.end()};
  copy_span(*file, span, *file_, end_, progress);
  end_ += span.size();
}

void JoinedSnapshot::add_key(RdbItems& items, const RdbItem& key, Db db, const Slice& slice) {
  rdb_->begin_keys(db, key.keys, key.expiry.has_value());
  if (key.is_run) {
    const std::string_view run = items.bytes_of(key.span);
    for_each_short_string(run, [&slice](std::string_view name, std::string_view /*bytes*/) {
      require_owned(name, slice);
    });
    return rdb_->write(run);
  }
  require_owned(items.name_of(key), slice);
  const Sink write = [this](std::string_view bytes) { rdb_->write(bytes); };
  if (!StoredValue{key.id, rdb_->version()}.needs_template()) return items.copy(key.span, write);

  // Templates are numbered within their file, so such a hash is spelt out.
  items.copy({key.span.begin, key.id_at}, write);
  const auto [stored_name, value] = split_key(items, key);
  std::string payload;
  Losses losses;
  if (make_payload(value, {rdb_->version()}, payload, losses)) {
    throw NeedsWholeReplay{"a hash cannot be taken out of its template"};
  }
  write(std::string_view{payload}.substr(0, 1));
  write(stored_name);
  write(std::string_view{payload}.substr(1, payload.size() - 1 - kPayloadTrailerSize));
}

void JoinedSnapshot::add_surrounding(RdbItems& items, const RdbItem& opcode) {
  if (opcode.id == kHashTemplate || is_size_hint(items, opcode)) return;
  const std::string field = opcode.id == kAuxField ? items.name_of(opcode) : "";
  if (field == "used-mem") {
    memory_at_ = head_.size();
  } else if (field == "aof-base") {
    head_ += aux_field(field, 1);
  } else {
    const bool is_late = opcode.id == kModuleAux && follows_keys(items.body_of(opcode));
    (is_late ? tail_ : head_) += items.bytes_of(opcode.span);
  }
}

Part JoinedSnapshot::finish(ByteCount memory, const Progress& progress) {
  if (rdb_) {
    if (memory_at_) head_.insert(*memory_at_, aux_field("used-mem", memory));
    rdb_->write(tail_);
    rdb_->finish(head_, has_checksum_, progress);
  }
  Part part = range_in(*file_, PartType::base, {}).part;
  part.format = rdb_ ? PartFormat::rdb : PartFormat::aof;
  return part;
}

}  // namespace aofkit
