#include <algorithm>
#include <cstring>
#include <set>

#include <aofkit/aofdir/io/buffered_writer.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/aofdir/io/record_sorter.h>

namespace aofkit {
namespace {

struct RecordSizes {
  std::size_t key = 0;
  std::size_t value = 0;

  static RecordSizes at(const char* record) {
    RecordSizes sizes;
    std::memcpy(&sizes, record, sizeof sizes);
    return sizes;
  }
  [[nodiscard]] std::size_t whole() const { return sizeof(RecordSizes) + key + value; }
};

std::string_view key_in(const char* record) {
  return {record + sizeof(RecordSizes), RecordSizes::at(record).key};
}

std::string_view value_in(const char* record) {
  return {key_in(record).end(), RecordSizes::at(record).value};
}

class RunReader {
 public:
  RunReader(const File& file, Span run, std::size_t portion)
      : file_(file), unread_(run), portion_(portion) {}

  /// Returns whether there is another record.
  bool advance() {
    at_ += size_;
    if (at_ == buffer_.size() && unread_.size() == 0) return false;
    fill(sizeof(RecordSizes));
    size_ = RecordSizes::at(record()).whole();
    fill(size_);
    return true;
  }
  [[nodiscard]] const char* record() const { return buffer_.data() + at_; }

 private:
  void fill(std::size_t size) {
    if (buffer_.size() - at_ >= size) return;
    buffer_ = buffer_.substr(std::exchange(at_, 0));
    const ByteCount more = std::min(unread_.size(), std::max(size - buffer_.size(), portion_));
    buffer_.reserve(buffer_.size() + more);
    read_in_pieces(file_, {unread_.begin, unread_.begin + more},
                   [this](std::string_view bytes) { buffer_ += bytes; });
    unread_.begin += more;
  }

  const File& file_;
  Span unread_;
  std::size_t portion_;
  std::string buffer_;
  std::size_t at_ = 0;
  std::size_t size_ = 0;
};

}  // namespace

void RecordSorter::add(std::string_view key, std::string_view value) {
  const RecordSizes sizes{key.size(), value.size()};
  // Both vectors may have twice the room that they use.
  if (2 * (held_.size() + sizes.whole() + starts_.size() * sizeof(std::size_t)) > memory_) {
    write_run();
  }
  starts_.push_back(held_.size());
  held_.append(reinterpret_cast<const char*>(&sizes), sizeof sizes).append(key).append(value);
}

void RecordSorter::sort_held() {
  std::ranges::stable_sort(starts_, {}, [this](std::size_t at) { return key_in(&held_[at]); });
}

void RecordSorter::write_run() {
  if (starts_.empty()) return;
  if (!file_) file_ = create_nameless_file();
  sort_held();
  Span run;
  if (!runs_.empty()) run = {runs_.back().end, runs_.back().end};
  BufferedWriter out{[&](std::string_view bytes) {
    file_->write_at(run.end, bytes);
    run.end += bytes.size();
  }};
  for (const std::size_t at : starts_) out.write({&held_[at], RecordSizes::at(&held_[at]).whole()});
  out.flush();
  runs_.push_back(run);
  held_.clear();
  starts_.clear();
}

void RecordSorter::for_each(const Visit& visit, const Progress& progress) {
  std::uint64_t count = 0;
  const auto hand_over = [&](const char* record) {
    if (progress && ++count % 4096 == 0) progress(0, 0);
    visit(key_in(record), value_in(record));
  };
  if (runs_.empty()) {
    sort_held();
    for (const std::size_t at : starts_) hand_over(&held_[at]);
    return;
  }
  write_run();
  held_.shrink_to_fit();
  starts_.shrink_to_fit();
  const std::size_t portion = std::clamp(memory_ / 2 / runs_.size(), 4 * kKiB, 256 * kKiB);
  std::vector<RunReader> readers;
  readers.reserve(runs_.size());
  std::set<std::pair<std::string_view, std::size_t>> order;
  const auto advance = [&](std::size_t run) {
    if (readers[run].advance()) order.emplace(key_in(readers[run].record()), run);
  };
  for (const Span& run : runs_) {
    readers.emplace_back(*file_, run, portion);
    advance(readers.size() - 1);
  }
  while (!order.empty()) {
    const std::size_t run = order.extract(order.begin()).value().second;
    hand_over(readers[run].record());
    advance(run);
  }
}

std::string sortable(std::uint64_t number) {
  std::string bytes;
  for (unsigned shift = 64; shift > 0;) bytes += static_cast<char>(number >> (shift -= 8));
  return bytes;
}

std::uint64_t from_sortable(std::string_view bytes) {
  std::uint64_t number = 0;
  for (const char byte : bytes.substr(0, 8)) {
    number = number << 8U | static_cast<std::uint8_t>(byte);
  }
  return number;
}

}  // namespace aofkit
