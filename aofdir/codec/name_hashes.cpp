#include <algorithm>
#include <bit>
#include <numeric>
#include <utility>

#include <aofkit/aofdir/codec/name_hashes.h>
#include <aofkit/aofdir/io/chunk_helpers.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/private_folder.h>

namespace aofkit {

// A bitmap is faster than a table, since nearly every hash finds its bit clear. The few that do not
// are compared in full.
std::vector<std::uint64_t> RepeatFinder::repeats_in(std::span<const std::uint64_t> hashes) {
  const std::size_t words = std::bit_ceil(hashes.size() / 2 + 1);
  bits_.assign(words, 0);
  suspects_.clear();
  std::uint64_t* const bits = bits_.data();
  const auto word_of = [bits, words](std::uint64_t hash) -> std::uint64_t& {
    return bits[hash & (words - 1)];
  };
  const auto mask_of = [](std::uint64_t hash) {
    return std::uint64_t{1} << ((hash >> 48U) & 63U) | std::uint64_t{1} << ((hash >> 42U) & 63U) |
           std::uint64_t{1} << ((hash >> 36U) & 63U) | std::uint64_t{1} << ((hash >> 30U) & 63U);
  };
  for (const std::uint64_t hash : hashes) {
    const std::uint64_t mask = mask_of(hash);
    if ((word_of(hash) & mask) == mask) suspects_.push_back(hash);
    word_of(hash) |= mask;
  }
  if (suspects_.empty()) return {};
  bits_.assign(words, 0);
  for (const std::uint64_t hash : std::exchange(suspects_, {})) word_of(hash) = 1;
  std::ranges::copy_if(hashes, std::back_inserter(suspects_),
                       [&](std::uint64_t hash) { return word_of(hash) != 0; });
  std::ranges::sort(suspects_);
  std::vector<std::uint64_t> repeats;
  for (std::size_t at = 1; at < suspects_.size(); ++at) {
    if (suspects_[at] == suspects_[at - 1]) repeats.push_back(suspects_[at]);
  }
  return repeats;
}

void NameHashes::sort_fresh() {
  constexpr unsigned kGroupShift = 56;
  if (fresh_count_ == 0) return;
  const std::span fresh{fresh_.data(), std::exchange(fresh_count_, 0)};
  Batch& batch = batches_.emplace_back();
  for (const std::uint64_t hash : fresh) ++batch.starts[(hash >> kGroupShift) + 1];
  std::partial_sum(batch.starts.begin(), batch.starts.end(), batch.starts.begin());
  auto next = batch.starts;
  batch.hashes.resize(fresh.size());
  for (const std::uint64_t hash : fresh) batch.hashes[next[hash >> kGroupShift]++] = hash;
  sorted_ += fresh.size();
  if (!move_to_file(batch)) overflow_->held += fresh.size();
  if (fresh.size() == fresh_.size()) fresh_.resize(kBatchSize);
}

bool NameHashes::move_to_file(Batch& batch) {
  constexpr std::uint64_t kMostHeld = 4 * kMiB / sizeof(std::uint64_t);
  Overflow& overflow = *overflow_;
  if (overflow.held < kMostHeld) return false;
  const std::string_view bytes{reinterpret_cast<const char*>(batch.hashes.data()),
                               std::span{batch.hashes}.size_bytes()};
  const std::scoped_lock lock{overflow.mutex};
  // A check must work on a host whose disks are full.
  overflow.has_failed = overflow.has_failed || !try_quietly([&] {
                          if (!overflow.file) overflow.file = create_nameless_file();
                          overflow.file->write_at(overflow.end, bytes);
                        });
  if (overflow.has_failed) return false;
  batch.in_file = std::exchange(overflow.end, overflow.end + bytes.size());
  batch.hashes = std::vector<std::uint64_t>{};
  return true;
}

void NameHashes::shrink() {
  sort_fresh();
  fresh_ = std::vector<std::uint64_t>(kFirstBatchSize);
}

void NameHashes::take(NameHashes& other, std::uint64_t scope) {
  other.shrink();
  for (Batch& batch : std::exchange(other.batches_, {})) {
    batch.scope = scope;
    batches_.push_back(std::move(batch));
  }
  sorted_ += std::exchange(other.sorted_, 0);
}

std::vector<std::uint64_t> NameHashes::repeats_in_groups(std::size_t first, std::size_t end) const {
  std::vector<std::uint64_t> found;
  std::vector<std::uint64_t> hashes;
  RepeatFinder finder;
  for (std::size_t group = first; group < end; ++group) {
    hashes.clear();
    for (const Batch& batch : batches_) {
      const std::size_t begin = hashes.size();
      const std::size_t count = batch.starts[group + 1] - batch.starts[group];
      hashes.resize(begin + count);
      if (!batch.hashes.empty()) {
        std::copy_n(batch.hashes.data() + batch.starts[group], count, hashes.data() + begin);
      } else if (const std::span room{reinterpret_cast<char*>(hashes.data() + begin),
                                      count * sizeof(std::uint64_t)};
                 overflow_->file->read_at(
                     batch.in_file + batch.starts[group] * sizeof(std::uint64_t), room) !=
                 room.size()) {
        throw Error(ErrorKind::failed, "a temporary file was cut short",
                    {.file = overflow_->file->path()});
      }
      for (std::size_t at = begin; batch.scope != 0 && at < hashes.size(); ++at) {
        hashes[at] = hash_in_scope(hashes[at], batch.scope);
      }
    }
    std::ranges::copy(finder.repeats_in(hashes), std::back_inserter(found));
  }
  return found;
}

std::vector<std::uint64_t> NameHashes::repeats() {
  sort_fresh();
  if (sorted_ < 8 * kBatchSize) return repeats_in_groups(0, kGroups);
  std::packaged_task second_half{[this] { return repeats_in_groups(kGroups / 2, kGroups); }};
  auto later = second_half.get_future();
  const std::jthread helper = start_elsewhere([&second_half] { second_half(); });
  if (!helper.joinable()) second_half();
  std::vector<std::uint64_t> found = repeats_in_groups(0, kGroups / 2);
  std::ranges::copy(later.get(), std::back_inserter(found));
  return found;
}

}  // namespace aofkit
