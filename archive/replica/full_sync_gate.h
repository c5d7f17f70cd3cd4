#pragma once

#include <aofkit/rewrite/backoff.h>

namespace aofkit {

/// What is known before a `PSYNC`.
struct SyncOutlook {
  enum class Kind { partial, full, unknown };

  Kind kind = Kind::unknown;
  std::string primary_id;  ///< Empty if it is not known.
  ByteCount free_space = 0;
  std::optional<ByteCount> dataset_memory;  ///< The primary's.
  ByteCount last_base_size = 0;
};

/// A full sync makes the primary fork, so aofd asks for none that is likely to come to nothing.
class FullSyncGate {
 public:
  /// The clock must outlive it.
  explicit FullSyncGate(const Clock& clock);

  /// Why to wait; or empty.
  [[nodiscard]] std::string obstacle(const SyncOutlook& outlook) const;

  void note_begun(std::string primary_id);
  /// Now and then, while commands arrive.
  void note_streaming();
  /// Before `note_ended`: the archive needs a new snapshot through no fault of the primary.
  void note_wasted() { is_on_trial_ = true; }
  /// The link has ended. `lacked_room_for` is the size of a snapshot that did not fit, or 0.
  void note_ended(ByteCount lacked_room_for = 0);

 private:
  const Clock* clock_;
  Backoff backoff_;
  std::string last_id_;
  bool is_on_trial_ = false;  // From the start of a full sync until its stream has lasted a while.
  bool is_unfinished_ = false;  // The last snapshot did not arrive whole.
  std::optional<Duration> streaming_since_;
  ByteCount lacked_room_for_ = 0;
};

}  // namespace aofkit
