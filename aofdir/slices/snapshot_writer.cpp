#include <aofkit/aofdir/codec/rdb_output.h>
#include <aofkit/aofdir/slices/snapshot_writer.h>

namespace aofkit {
namespace {

/// Two lengths of four bytes each, as an RDB may spell any that fits them.
constexpr std::size_t kSizesWidth = 10;

std::string wide_length(std::uint64_t value) {
  value = std::min<std::uint64_t>(value, 0xFFFF'FFFF);
  std::string bytes{'\x80'};
  for (const unsigned shift : {24U, 16U, 8U, 0U}) bytes += static_cast<char>(value >> shift);
  return bytes;
}

}  // namespace

SnapshotWriter::SnapshotWriter(File& file, RdbVersion version, std::size_t buffer_size)
    : file_(file),
      version_(version),
      buffer_(
          [this](std::string_view bytes) {
            file_.write_at(end_, bytes);
            end_ += bytes.size();
            checksum_ = extend_rdb_checksum(checksum_, bytes);
          },
          buffer_size) {}

void SnapshotWriter::select(Db db) {
  write(static_cast<char>(kSelect) + rdb_length(db.value()));
  const auto [known, is_new] = databases_.try_emplace(db);
  db_ = db;
  sizes_ = &known->second;
  if (!is_new) return;
  write(static_cast<char>(kTableSizes) + std::string(kSizesWidth, '\0'));
  buffer_.flush();
  sizes_->at = end_ - begin_ - kSizesWidth;
}

void SnapshotWriter::move_to(Offset begin, const Progress& progress) {
  const ByteCount size = end_ - begin_;
  for (ByteCount done = 0; done < size && begin != begin_;) {
    const ByteCount step = std::min(size - done, kMiB);
    const ByteCount at = begin < begin_ ? done : size - done - step;
    file_.write_at(begin + at, read_bytes(file_, begin_ + at, step));
    done += step;
    if (progress) progress(done, size);
  }
  begin_ = begin;
  end_ = begin + size;
}

void SnapshotWriter::finish(std::string_view head, bool vouches, const Progress& progress) {
  write("\xff");
  buffer_.flush();
  for (const auto& [db, sizes] : databases_) {
    const std::string bytes = wide_length(sizes.keys) + wide_length(sizes.expiring_keys);
    file_.write_at(begin_ + sizes.at, bytes);
    // This checksum is linear, so bytes in the place of zeros add a sum of their own.
    checksum_ ^= join_rdb_checksums(extend_rdb_checksum(0, bytes), 0,
                                    end_ - begin_ - sizes.at - kSizesWidth);
  }
  const std::string start = version_.header().append(head);
  move_to(Offset{start.size()}, progress);
  file_.write_at(Offset{0}, start);
  std::uint64_t sum =
      vouches ? join_rdb_checksums(extend_rdb_checksum(0, start), checksum_, end_ - begin_) : 0;
  std::string trailer(version_.number >= 5 ? 8 : 0, '\0');
  for (char& byte : trailer) byte = static_cast<char>(std::exchange(sum, sum >> 8U));
  file_.write_at(end_, trailer);
  file_.truncate(end_ + trailer.size());
}

bool is_size_hint(RdbItems& items, const RdbItem& opcode) {
  return opcode.id == kTableSizes || opcode.id == kSlotSizes ||
         (opcode.id == kAuxField && items.name_of(opcode) == "slot-info");
}

}  // namespace aofkit
