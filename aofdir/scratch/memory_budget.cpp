#include <algorithm>

#include <aofkit/aofdir/scratch/memory_budget.h>
#include <aofkit/aofdir/slices/deal.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

constexpr ByteCount kBeyondAnyMachine = ByteCount{1} << 50U;
// For the buffers with which this process joins the slices' snapshots, and for its threads.
constexpr ByteCount kForJoining = 3 * kMiB;
// An empty server's allocator has mapped a little that it has not used yet.
constexpr ByteCount kMappedAhead = 4 * kMiB;
constexpr ByteCount kLeastForData = 4 * kMiB;
// About what a server adds to each key or element.
constexpr ByteCount kOverheadOfEach = 48;

ByteCount default_cap() {
  const auto room = memory_room();
  return room ? own_memory() + room->spare() : kBeyondAnyMachine;
}

}  // namespace

ProcessMemory probe(const ScratchSetup& setup, const Path& folder, const Progress& progress) {
  constexpr ProcessMemory kUsual{8 * kMiB, 64 * kMiB};
  const PrivateFolder empty{folder};
  ScratchServer server{setup.program.path, empty.path(), setup.settings, progress};
  return memory_of_process(server.client().info("server").number("process_id")).value_or(kUsual);
}

MemoryBudget::MemoryBudget(std::optional<ByteCount> cap)
    : is_given_(cap), cap_(cap ? std::min(*cap, kBeyondAnyMachine) : default_cap()) {}

ByteCount MemoryBudget::for_servers() const {
  return cap_ - std::min(cap_, own_memory() + kForJoining);
}

std::size_t MemoryBudget::servers_at_once() const {
  constexpr ByteCount kLeastWorthAServer = 40 * kMiB;
  constexpr std::size_t kMostServers = 8;
  return std::clamp<std::size_t>(for_servers() / kLeastWorthAServer, 1,
                                 std::clamp<std::size_t>(usable_core_count(), 1, kMostServers));
}

ServerShare MemoryBudget::share(std::size_t servers, const MaterializeOptions& options,
                                const std::function<ProcessMemory()>& probe) const {
  // A base of commands is written by a fork, which may come to copy every page.
  const bool forks = options.format == PartFormat::aof && options.need != Need::load;
  const ByteCount each = for_servers() / servers / (forks ? 2 : 1);
  if (each >= kGiB) return {each, each};
  // The limit counts threads' stacks too, which stay nearly unused.
  const ProcessMemory empty = probe();
  const ByteCount overhead = empty.resident + kMappedAhead;
  if (each < overhead + kLeastForData) {
    if (servers > 1) return {};
    refuse("even the least replay", (overhead + kLeastForData) * (forks ? 2 : 1));
  }
  return {empty.mapped + each - overhead, each - overhead, overhead};
}

void MemoryBudget::refuse(const std::string& what, ByteCount need, const std::string& more) const {
  // A forecast is rough, and one that is too low would cost the user another try.
  const ByteCount total = std::max(cap_ - for_servers() + need + need / 4, cap_ + cap_ / 4);
  throw TooLittleMemory{
      {ErrorKind::refused,
       fmt::format("{} needs about {} of memory, and {}{}", what, format_size(total),
                   is_given_ ? "--memory allows " + format_size(cap_)
                             : format_size(cap_) + " can be spared",
                   more),
       {.advice = fmt::format("run it with --memory {}mb, on a machine that has that much free",
                              total / kMiB + 1)}}};
}

Progress LoadGauge::watching(Progress progress) {
  return [this, progress = std::move(progress)](ByteCount done, ByteCount total) {
    if (total > 0) fraction_ = static_cast<double>(done) / static_cast<double>(total);
    if (progress) progress(done, total);
  };
}

ByteCount LoadGauge::done_of(ByteCount size) const {
  return static_cast<ByteCount>(std::min<double>(fraction_, 1) * static_cast<double>(size));
}

ByteCount LoadGauge::need_after(const OutOfScratchMemory& failure, const ServerShare& share,
                                ByteCount guess) const {
  const double fraction = fraction_;
  const ByteCount foretold =
      fraction > 0.001 ? static_cast<ByteCount>(static_cast<double>(share.for_data) / fraction)
                       : guess;
  // Saving a large string takes its size once more, to compress it.
  const ByteCount asked_for = std::min(failure.asked_for, kBeyondAnyMachine);
  return share.overhead + std::max({foretold, share.for_data + asked_for, asked_for / 4 * 9});
}

ByteCount memory_for_base(const std::vector<PartRange>& ranges) {
  // No string is compressed further than this.
  constexpr ByteCount kMostGrowth = 100;
  const ByteCount size = base_bytes_in(ranges);
  if (size == 0) return 0;
  const ByteCount guess = 2 * size + kOverheadOfEach * ranges.front().keys;
  return std::clamp(ranges.front().used_memory.value_or(guess), size, kMostGrowth * size);
}

ByteCount memory_for_commands(const std::vector<PartRange>& ranges) {
  ByteCount memory = command_bytes_in(ranges);
  for (const PartRange& range : ranges) memory += kOverheadOfEach * range.commands;
  return memory;
}

}  // namespace aofkit
