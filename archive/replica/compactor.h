#pragma once

#include <atomic>
#include <future>

#include <aofkit/aofdir/io/job_slot.h>
#include <aofkit/archive/writer/source.h>
#include <aofkit/rewrite/compaction_steps.h>

namespace aofkit {

/// Rewrites an archive in the background while appends go on. All calls are from the writer's
/// thread.
class Compactor {
 public:
  /// Picks up the count of failures from the manifest, so that a restart does not reset the
  /// backoff. With `slot`, which must outlive it, a rewrite waits for those of other archives.
  Compactor(ArchiveWriter& archive, SharedRewritePolicy policy, CompactionOptions options,
            JobSlot* slot = nullptr);
  Compactor(const Compactor&) = delete;
  Compactor& operator=(const Compactor&) = delete;
  ~Compactor() { cancel(); }

  /// Between batches: completes a rewrite that is ready, and starts one that is due or forced.
  /// Returns whether one has just failed.
  bool step(std::atomic<bool>& forced);

  /// Those of the primary, for the scratch server.
  void inherit(Directives settings) { inherited_ = std::move(settings); }

  /// Stops a rewrite under way, for a snapshot that will take its place.
  void cancel();

  [[nodiscard]] RewriteStatus status() const;

 private:
  struct Result {
    Compacted made;
    Crc64 crc;
  };

  void notice_new_base();
  void start();
  bool finish();

  ArchiveWriter& archive_;

  CompactionOptions options_;
  JobSlot* slot_;
  JobSlot::Lease turn_;
  Directives inherited_;
  RewriteTiming timing_;
  std::string held_back_by_;
  Seq base_seq_;
  ByteCount baseline_ = 0;
  RewriteTicket ticket_;
  std::stop_source stop_;
  std::future<Result> running_;
};

}  // namespace aofkit
