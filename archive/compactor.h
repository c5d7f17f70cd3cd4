#pragma once

#include <atomic>
#include <future>

#include <aofkit/archive/source.h>
#include <aofkit/rewrite/compaction.h>

namespace aofkit {

/// Rewrites an archive in the background while appends go on. All calls are from the writer's
/// thread.
class Compactor {
 public:
  /// Picks up the count of failures from the manifest, so that a restart does not reset the
  /// backoff.
  Compactor(ArchiveWriter& archive, const RewritePolicy& policy, CompactionOptions options);
  Compactor(const Compactor&) = delete;
  Compactor& operator=(const Compactor&) = delete;
  ~Compactor() { cancel(); }

  /// Between batches: completes a rewrite that is ready, and starts one that is due or forced.
  void step(std::atomic<bool>& forced);

  /// Stops a rewrite under way, for a snapshot that will take its place.
  void cancel();

  [[nodiscard]] RewriteStatus status() const;

 private:
  struct Result {
    NewBase base;
    Crc64 crc;
  };

  void notice_new_base();
  void start();
  void finish();

  ArchiveWriter& archive_;
  RewriteTrigger trigger_;
  CompactionOptions options_;
  Backoff backoff_;
  Seq base_seq_;
  ByteCount baseline_ = 0;
  RewriteTicket ticket_;
  std::atomic<bool> cancelled_ = false;
  std::future<Result> running_;
};

}  // namespace aofkit
