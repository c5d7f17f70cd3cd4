#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/waiting.h>
#include <aofkit/aofdir/write/incr_writer.h>

namespace aofkit {

IncrWriter::IncrWriter(std::unique_ptr<File> file, FsyncPolicy policy)
    : file_(std::move(file)),
      policy_(policy),
      written_(whole(*file_).end),
      committed_(written_),
      synced_(written_) {
  if (policy == FsyncPolicy::everysec) {
    syncer_ = std::jthread{[this](const std::stop_token& stop) { sync_every_second(stop); }};
  }
}

IncrWriter::~IncrWriter() {
  syncer_ = {};
  roll_back();
  if (policy_ == FsyncPolicy::everysec) try_quietly([this] { sync(); });
}

void IncrWriter::stage(std::string_view bytes) {
  constexpr std::size_t kBufferLimit = 512 * kKiB;
  if (buffer_.size() + bytes.size() > kBufferLimit) return write_buffer(bytes);
  buffer_ += bytes;
}

void IncrWriter::write_buffer(std::string_view more) {
  try {
    throw_if_broken();
    for (const std::string_view bytes : {std::string_view{buffer_}, more}) {
      if (bytes.empty()) continue;
      dirty_ = true;
      file_->write_at(written_, bytes);
      written_ += bytes.size();
    }
    buffer_.clear();
  } catch (...) {
    roll_back();
    throw;
  }
}

void IncrWriter::commit() {
  write_buffer({});
  try {
    if (policy_ == FsyncPolicy::always) sync_up_to(written_);
  } catch (...) {
    roll_back();
    throw;
  }
  dirty_ = false;
  const std::scoped_lock lock{state_mutex_};
  committed_ = written_;
}

void IncrWriter::roll_back() noexcept {
  buffer_.clear();
  written_ = committed_end();
  try {
    if (std::exchange(dirty_, false)) file_->truncate(written_);
  } catch (...) {
    record_failure();
  }
}

void IncrWriter::sync() { sync_up_to(committed_end()); }

void IncrWriter::sync_up_to(Offset end) {
  const std::scoped_lock one_at_a_time{sync_mutex_};
  throw_if_broken();
  if (end <= synced_end()) return;
  try {
    file_->sync();
  } catch (...) {
    record_failure();
    throw;
  }
  const std::scoped_lock lock{state_mutex_};
  synced_ = end;
}

void IncrWriter::discard_unsynced() noexcept {
  syncer_ = {};
  {
    const std::scoped_lock lock{state_mutex_};
    dirty_ = dirty_ || committed_ > synced_;
    committed_ = synced_;
  }
  roll_back();
}

void IncrWriter::sync_every_second(const std::stop_token& stop) {
  auto due = std::chrono::steady_clock::now();
  // A failure is kept in `failure_`, where the writer's next call finds it.
  do {
    due = std::max(due + std::chrono::seconds{1}, std::chrono::steady_clock::now());
    sleep_unless_stopped(stop,
                         std::chrono::floor<Duration>(due - std::chrono::steady_clock::now()));
  } while (!stop.stop_requested() && try_quietly([this] { sync(); }));
}

void IncrWriter::record_failure() {
  const std::scoped_lock lock{state_mutex_};
  if (!failure_) failure_ = std::current_exception();
}

void IncrWriter::throw_if_broken() const {
  const std::scoped_lock lock{state_mutex_};
  if (failure_) std::rethrow_exception(failure_);
}

Offset IncrWriter::committed_end() const {
  const std::scoped_lock lock{state_mutex_};
  return committed_;
}

Offset IncrWriter::synced_end() const {
  const std::scoped_lock lock{state_mutex_};
  return synced_;
}

}  // namespace aofkit
