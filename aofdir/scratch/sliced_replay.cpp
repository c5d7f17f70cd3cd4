#include <algorithm>
#include <deque>
#include <list>

#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/aofdir/scratch/module_keys.h>
#include <aofkit/aofdir/scratch/sliced_replay.h>
#include <aofkit/aofdir/slices/deal.h>
#include <aofkit/aofdir/slices/joined_snapshot.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

// Larger slices are no faster, and others on the machine have a use for the memory.
constexpr ByteCount kLargestAimedAt = 256 * kMiB;
// Less is not worth the start of another server.
constexpr ByteCount kSmallestAimedAt = 8 * kMiB;
constexpr std::size_t kSlicesOfOneTooBig = 8;

ByteCount scaled(ByteCount size, std::uint64_t part, std::uint64_t whole) {
  if (whole == 0) return 0;
  return static_cast<ByteCount>(static_cast<double>(size) * static_cast<double>(part) /
                                static_cast<double>(whole));
}

ByteCount bytes_in(const std::vector<PartRange>& ranges) {
  return base_bytes_in(ranges) + command_bytes_in(ranges);
}

/// A slice is written with these commands under their own names.
void require_own_names(const Directives& settings) {
  for (const Directive& directive : settings) {
    if (directive.name != "rename-command" || directive.arguments.empty()) continue;
    for (const char* name : {"DEL", "SELECT", "MULTI", "EXEC"}) {
      if (equals_ignoring_case(directive.arguments.front(), name)) {
        throw NeedsWholeReplay{fmt::format("{} is renamed", name)};
      }
    }
  }
}

struct Task {
  enum class Next { run, run_alone, split };

  Slice slice;
  ByteCount base_memory = 0;  ///< A guess.
  Next next = Next::run;
  bool has_overflowed = false;  ///< With all the memory to itself.

  [[nodiscard]] ByteCount memory() const { return base_memory + memory_for_commands(slice.ranges); }
};

/// A task in a thread of its own, which must outlive the server that it starts.
struct RunningTask {
  Task task;
  LoadGauge gauge;
  std::future<Loaded> result;
  std::jthread thread;
};

class SlicedReplay {
 public:
  SlicedReplay(const ReplayJob& job, bool is_cautious)
      : job_(job),
        options_(job.options),
        is_cautious_(is_cautious),
        folder_(job.folder / "slices"),
        at_once_(job.budget.servers_at_once()),
        base_memory_(memory_for_base(job.ranges)) {
    if (options_.need == Need::load) return;
    joined_.emplace(job.folder / "joined", options_.format, job.program.rdb);
  }

  std::optional<Materialized> run() &&;

 private:
  [[nodiscard]] bool wants_few_keys() const {
    return !options_.keys.is_all() && !options_.are_many;
  }
  void deal_all();
  [[nodiscard]] DealOptions deal_options(KeyOwners owners);
  [[nodiscard]] std::size_t slices_for(ByteCount memory) const;
  void queue(std::vector<Slice> slices, const Task& whole);
  void split(const Task& task);
  void start_tasks();
  void start(Task task);
  std::list<RunningTask> await_one();
  bool take_result(RunningTask& done);
  void retry(RunningTask& done, const OutOfScratchMemory& failure);
  bool finish_snapshot();
  ServerShare share_among(std::size_t servers);

  const ReplayJob& job_;
  const MaterializeOptions& options_;
  bool is_cautious_;
  PrivateFolder folder_;
  std::size_t folders_made_ = 0;
  std::size_t at_once_;
  ByteCount base_memory_;
  ScratchSetup setup_;
  std::optional<ModuleKeys> module_keys_;
  std::optional<ProcessMemory> empty_server_;
  ServerShare share_;
  ServerShare share_alone_;
  std::optional<JoinedSnapshot> joined_;
  Loaded loaded_;
  ByteCount untouched_memory_ = 0;
  ByteCount bytes_done_ = 0;
  bool has_repeated_ = false;
  std::deque<Task> waiting_;
  std::list<RunningTask> running_;  // Last, so that the threads stop first.
};

std::optional<Materialized> SlicedReplay::run() && {
  deal_all();
  if (!is_cautious_ && setup_.patches.leaves_out_short_commands) return std::nullopt;
  for (start_tasks(); !running_.empty(); start_tasks()) {
    if (!take_result(await_one().front())) return std::nullopt;
    if (!loaded_.refusals.empty() && (!options_.allow_rejected || loaded_.refusals.stop)) break;
  }
  running_.clear();
  for (const char* name : {"swapdb", "select"}) {
    if (loaded_.refusals.by_name.contains(name) && options_.allow_rejected) {
      throw NeedsWholeReplay{fmt::format("a {} is rejected", spelling_of({name}))};
    }
  }
  const bool is_whole =
      loaded_.refusals.empty() || (options_.allow_rejected && !loaded_.refusals.stop);
  if (joined_ && is_whole && !finish_snapshot()) return std::nullopt;
  if (has_repeated_ && loaded_.refusals.failed > 0) {
    loaded_.warnings.emplace_back("a rejected command counts once for each slice that needed it");
  }
  return conclude(std::move(loaded_), job_.ranges, setup_, options_);
}

void SlicedReplay::deal_all() {
  LoadNeeds needs = needs_of_base(job_.ranges);
  setup_ = set_up(job_.program, job_.ranges, needs, options_);
  require_own_names(setup_.settings);
  module_keys_.emplace(job_.program.path, setup_.settings, folder_.path() / "asked",
                       options_.progress);
  share_.for_data = job_.budget.for_servers() / at_once_;

  const bool deals_every_key =
      options_.loads_every_key || is_cautious_ || (joined_ && joined_->untouched() == nullptr);
  std::uint64_t commands = 0;
  for (const PartRange& range : job_.ranges) commands += range.commands;
  const std::uint64_t keys = job_.ranges.empty() ? 0 : job_.ranges.front().keys;
  const ByteCount touched =
      deals_every_key ? base_memory_ : scaled(base_memory_, std::min(commands / 2, keys), keys);
  // How much a few keys need shows only once they are dealt.
  const std::size_t count =
      wants_few_keys() ? 1 : slices_for(touched + memory_for_commands(job_.ranges));

  DealOptions how = deal_options({.count = count});
  how.wanted = options_.keys.is_all() ? nullptr : &options_.keys;
  how.deals_every_key = deals_every_key;
  how.untouched = joined_ ? joined_->untouched() : nullptr;
  how.observe = [&needs](const Command& command, const CommandFacts& facts) {
    needs.note(command, facts);
  };
  Dealt dealt = deal(job_.ranges, folder_.path(), how);
  has_repeated_ = dealt.has_repeated;
  untouched_memory_ = scaled(base_memory_, dealt.untouched_bytes, base_bytes_in(job_.ranges));

  setup_ = set_up(job_.program, job_.ranges, needs, options_);
  setup_.patches.may_link = true;
  // A server saves the counters only under a policy that uses them. A later setting overrides this.
  if (dealt.eviction_counter != 0) {
    setup_.settings.insert(
        setup_.settings.begin(),
        {"maxmemory-policy",
         {dealt.eviction_counter == kFrequency ? "allkeys-lfu" : "allkeys-lru"}});
  }
  share_alone_ = share_among(1);
  while ((share_ = share_among(at_once_)).for_data == 0) --at_once_;
  queue(std::move(dealt.slices), {{.ranges = job_.ranges, .is_first = true}, base_memory_});
}

ServerShare SlicedReplay::share_among(std::size_t servers) {
  return job_.budget.share(servers, options_, [this] {
    if (!empty_server_) empty_server_ = probe(setup_, folder_.path() / "probe", options_.progress);
    return *empty_server_;
  });
}

DealOptions SlicedReplay::deal_options(KeyOwners owners) {
  return {.owners = std::move(owners),
          .is_cautious = is_cautious_,
          .memory = job_.budget.for_servers(),
          .next_folder = [this] { return folder_.path() / std::to_string(++folders_made_); },
          .find_module_keys = [this](std::string_view name) { return module_keys_->of(name); },
          .progress = options_.progress};
}

std::size_t SlicedReplay::slices_for(ByteCount memory) const {
  const ByteCount aim = std::clamp(share_.for_data / 3 * 2, kSmallestAimedAt, kLargestAimedAt);
  // With two for each server, one that is slow does not leave the others idle for long.
  const std::size_t for_cores =
      at_once_ > 1 ? std::min<std::size_t>(2 * at_once_, memory / kSmallestAimedAt) : 1;
  return std::min(std::max<std::size_t>(memory / aim + 1, for_cores), kMostSlices);
}

void SlicedReplay::queue(std::vector<Slice> slices, const Task& whole) {
  const std::vector<PartRange>& source = whole.slice.ranges;
  const bool is_unsized = !whole.slice.owners && wants_few_keys();
  std::vector<Task> tasks;
  for (Slice& slice : slices) {
    slice.is_first = slice.is_first && whole.slice.is_first;
    if (!slice.is_first && !slice.keys.has_any) continue;
    const ByteCount base_bytes = base_bytes_in(slice.ranges);
    Task task{std::move(slice), scaled(whole.base_memory, base_bytes, base_bytes_in(source))};
    const bool is_mostly_one_key = task.slice.keys.lead > bytes_in(task.slice.ranges) / 2;
    const bool is_too_big =
        is_unsized ? slices_for(task.memory()) > 1
                   : task.base_memory > share_.for_data && base_bytes < base_bytes_in(source) / 2;
    if (is_too_big && task.slice.keys.has_several && !is_mostly_one_key) {
      task.next = Task::Next::split;
    } else if (slices.size() == 1 || at_once_ == 1 ||
               (whole.has_overflowed && bytes_in(task.slice.ranges) > bytes_in(source) / 2)) {
      task.next = Task::Next::run_alone;
    }
    tasks.push_back(std::move(task));
  }
  // The largest go first: they take longest, and one of them may end it all with a refusal.
  const auto weight = [](const Task& task) { return task.memory() + task.slice.keys.lead; };
  std::ranges::sort(tasks, {}, weight);
  for (Task& task : tasks) waiting_.push_front(std::move(task));
}

void SlicedReplay::split(const Task& task) {
  const Slice& slice = task.slice;
  KeyOwners owners{.count = std::max<std::size_t>(slices_for(task.memory()), 2),
                   .outer = slice.owners,
                   .outer_slice = slice.self,
                   .seed = slice.owners->seed + 1};
  if (task.has_overflowed) {
    owners.count = kSlicesOfOneTooBig;
    owners.set_apart = slice.keys.heaviest;
  }
  DealOptions how = deal_options(std::move(owners));
  how.wanted = options_.keys.is_all() ? nullptr : &options_.keys;
  how.joins_owners = !task.has_overflowed;
  Dealt dealt = deal(slice.ranges, folder_.path(), how);
  has_repeated_ = has_repeated_ || dealt.has_repeated;
  queue(std::move(dealt.slices), task);
  share_alone_ = share_among(1);
}

/// Dealing takes memory too, so a split waits for the servers to end.
void SlicedReplay::start_tasks() {
  while (!waiting_.empty()) {
    const bool may_share = !running_.empty() && running_.size() < at_once_ &&
                           running_.front().task.next == Task::Next::run &&
                           waiting_.front().next == Task::Next::run;
    if (!running_.empty() && !may_share) return;
    Task task = std::move(waiting_.front());
    waiting_.pop_front();
    task.next == Task::Next::split ? split(task) : start(std::move(task));
  }
}

void SlicedReplay::start(Task task) {
  const ByteCount limit = (task.next == Task::Next::run ? share_ : share_alone_).data_limit;
  RunningTask& running = running_.emplace_back();
  running.task = std::move(task);
  std::packaged_task work{[this, &running, limit](const std::stop_token& stop) {
    const MaterializeOptions options{.need = options_.need,
                                     .format = options_.format,
                                     .allow_rejected = options_.allow_rejected && is_cautious_,
                                     .progress = running.gauge.watching(until_stopped(stop)),
                                     .mends_base = options_.mends_base && is_cautious_};
    const Slice& slice = running.task.slice;
    return load_in_scratch(slice.ranges, slice.folder->path() / "server", setup_, options, limit);
  }};
  running.result = work.get_future();
  try {
    running.thread = std::jthread{std::move(work)};
  } catch (const std::system_error& error) {
    throw Error::from_errno(error.code().value(), "start a thread for a scratch server", {});
  }
}

std::list<RunningTask> SlicedReplay::await_one() {
  for (;;) {
    ByteCount done = bytes_done_;
    ByteCount total = bytes_done_;
    for (auto running = running_.begin(); running != running_.end(); ++running) {
      if (running->result.wait_for(2ms) == std::future_status::ready) {
        std::list<RunningTask> one;
        one.splice(one.end(), running_, running);
        return one;
      }
      done += running->gauge.done_of(bytes_in(running->task.slice.ranges));
      total += bytes_in(running->task.slice.ranges);
    }
    for (const Task& task : waiting_) total += bytes_in(task.slice.ranges);
    if (options_.progress) options_.progress(done, total);
  }
}

/// False if the slice was refused in whole or in part, and this replay counts on none to be.
bool SlicedReplay::take_result(RunningTask& done) {
  Loaded loaded;
  try {
    loaded = done.result.get();
  } catch (const OutOfScratchMemory& failure) {
    retry(done, failure);
    return true;
  } catch (const Error& error) {
    if (is_cautious_ || error.kind() != ErrorKind::damaged) throw;
    return false;
  }
  if (!is_cautious_ && !loaded.refusals.empty()) return false;
  const Slice& slice = done.task.slice;
  bytes_done_ += bytes_in(slice.ranges);
  loaded_.add(loaded);
  for (const PartRange& range : slice.ranges) local_file_system().remove(range.part.path);
  if (!waiting_.empty() && waiting_.front().next != Task::Next::split) start_tasks();
  if (loaded.snapshot) joined_->add(*loaded.snapshot, slice, options_.progress);
  return true;
}

void SlicedReplay::retry(RunningTask& done, const OutOfScratchMemory& failure) {
  Task task = std::move(done.task);
  const OwnedKeys& keys = task.slice.keys;
  remove_tree(local_file_system(), task.slice.folder->path() / "server");
  task.has_overflowed = task.next == Task::Next::run_alone;
  if (task.has_overflowed && !keys.has_several) {
    job_.budget.refuse(
        keys.has_any ? "one key, with all that it depends on,"
                     : "what the data has beside its keys",
        done.gauge.need_after(failure, share_alone_, task.memory()),
        keys.has_any ? std::string{kBeforeKeyName} + config_word(keys.heaviest_name) : "");
  }
  task.next = task.has_overflowed ? Task::Next::split : Task::Next::run_alone;
  waiting_.push_front(std::move(task));
}

/// False if a server would refuse a key that came from the base as it was.
bool SlicedReplay::finish_snapshot() {
  if (module_keys_->has_found_any() && joined_->has_conflicting_module_data()) {
    throw NeedsWholeReplay{"a module's commands change what it keeps beside its keys"};
  }
  loaded_.snapshot = joined_->finish(loaded_.memory + untouched_memory_, options_.progress);
  const SnapshotWriter* const written = joined_->untouched();
  if (options_.need == Need::keys || written == nullptr) return true;
  auto [found, flaws] = examine_for({job_.program.version}, *loaded_.snapshot,
                                    {.max_damage = 1, .progress = options_.progress});
  if (!is_cautious_ && !flaws.empty()) return false;
  // Here a server has loaded every value, and is the better judge of those.
  std::erase_if(flaws, [](const RdbFlaw& flaw) { return flaw.kind != FlawKind::repeated_key; });
  if (!found.rdb || !found.rdb->problem.empty() || found.rdb->keys != written->keys() ||
      found.rdb->end != loaded_.snapshot->end() || !flaws.empty()) {
    throw NeedsWholeReplay{"the snapshot that was joined from slices is not sound"};
  }
  return true;
}

}  // namespace

std::optional<Materialized> replay_in_slices(const ReplayJob& job) {
  return SlicedReplay{job, false}.run();
}

Materialized replay_in_cautious_slices(const ReplayJob& job) {
  remove_tree(local_file_system(), job.folder / "server");
  return SlicedReplay{job, true}.run().value();
}

}  // namespace aofkit
