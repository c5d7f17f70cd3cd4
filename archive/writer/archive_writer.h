#pragma once

#include <aofkit/aofdir/scan/marks.h>
#include <aofkit/archive/retention.h>
#include <aofkit/archive/timeline.h>
#include <aofkit/archive/timeline/provenance.h>
#include <aofkit/archive/writer/archive_clock.h>
#include <aofkit/archive/writer/generation_damage.h>
#include <aofkit/core/log.h>
#include <aofkit/rewrite/rewrite.h>

namespace aofkit {

struct ArchiveOptions {
  Location location;
  FsyncPolicy fsync = FsyncPolicy::everysec;
  Retention retention;
  ClaimOptions claim;
  const Clock* clock = &wall_clock();
  Log log = [](LogLevel, const std::string&) {};
  bool may_create = true;
  /// It was open before, and nobody deleted it. Its absence then means that its volume has gone,
  /// unless `is_volume_there` says otherwise.
  bool was_there = false;
  std::function<bool()> is_volume_there = [] { return false; };
  /// Then its creation is no news, and the cluster's watch says how its server stands.
  bool is_of_a_shard = false;
  bool wakes_seldom = false;  ///< While nothing happens, since it is one of many.
  std::function<void()> on_created = [] {};
  /// With a store: whether a generation has been shipped. It is called from another thread.
  std::function<bool(const std::vector<Part>&)> is_shipped;
  /// Whether no history may go for now. It is called from another thread too.
  std::function<bool()> keeps_history = [] { return false; };
  /// How many archives share `retention.keep_size`. It is called from another thread too.
  std::function<std::size_t()> size_sharers = [] { return 1; };
};

/// The one writer of an archive, whichever the source. Commands go in as batches, each closed by a
/// mark with the source's position; opening cuts back to the last mark. After an Error, open anew.
class ArchiveWriter {
 public:
  /// Creates the archive, or recovers it. Refuses a directory that holds any other AOF.
  ArchiveWriter(FileSystem& files, const ArchiveOptions& options);
  /// For an archive that is already owned and recovered, and outlives it.
  ArchiveWriter(OwnedDirectory& directory, ArchiveOptions options, const MarkScan& recovered);

  /// What the last mark says. The position is empty if only a new generation can follow.
  [[nodiscard]] const std::string& position() const { return position_; }
  [[nodiscard]] std::optional<Instant> through() const { return through_; }

  /// The time to stamp with. It follows a step of the clock only after `record_any_step`.
  [[nodiscard]] Instant now() const { return clock_.now(); }
  /// For the generations to come. Where the server is left empty, their bases tell.
  void name_source(Provenance provenance) { provenance_ = std::move(provenance); }

  /// Opens a batch, unless one is open, whose first command is for `db`. A stamp is written if
  /// `time` is later than the last one, or if the file has none.
  void open_batch(Db db, std::optional<UnixTime> time);
  void stage(std::string_view bytes);
  /// Takes note of a stamp among the staged bytes.
  void note_stamp(UnixTime time);
  /// Closes the batch, which may be empty.
  void commit(std::string position, std::optional<Instant> through);
  void roll_back();
  [[nodiscard]] bool in_batch() const { return staged_ > 0; }

  // The rest may be called only between batches.

  /// Notes, at most once a second, that the source has written nothing more.
  void note_idle(Instant through);
  /// Commands of unknown time follow; no restore may aim at these seconds.
  void record_gap(TimeRange gap);
  /// A gap from this uptime, or from when the archive was opened, until `resume_window`.
  void suspend_window(std::optional<Duration> since, std::string_view reason);
  void resume_window();
  /// Records a step of the clock, and returns it: every time that the caller holds moves by that.
  Duration record_any_step();
  /// Remembers a replication id that another has taken over from.
  void note_replaced(const std::string& id);
  /// Gives up the current generation: it serves no time after the damage, and has no position.
  /// False if it has no such part.
  bool condemn(const GenerationDamage& damage);
  /// Seals the incr with its CRC64, and starts the next with these keys and perhaps a new position.
  RewriteTicket rotate(const ArchiveKeys& keys = {},
                       const std::optional<std::string>& position = std::nullopt);
  /// Starts a generation that does not continue the last one. It has no position until a `commit`.
  void begin_generation(NewBase& base, Crc64 crc, UnixTime from, BreakReason reason);

  /// Starts a generation that continues the last one. It may be called inside a batch.
  void adopt_base(NewBase& base, Crc64 crc, RewriteTicket ticket,
                  BaseMaker maker = BaseMaker::scratch_server);
  /// Throws if the archive has been removed, since writes to an unlinked file go on succeeding.
  void require_still_there();

  /// Whether someone has deleted its last file. One on a volume that has dropped out keeps its
  /// name.
  [[nodiscard]] bool was_deleted() const noexcept;
  void sync() { appender_.sync(); }
  /// After a failure: cuts what may not have reached the disk, to be copied again.
  void abandon() noexcept;

  /// These two only grow, across incrs too, and so say when a given batch is durable.
  [[nodiscard]] ByteCount written();
  [[nodiscard]] ByteCount synced();
  /// Of the current generation.
  [[nodiscard]] ByteCount size();
  [[nodiscard]] ByteCount size_of(const Entry& part) const;
  [[nodiscard]] ByteCount staged() const { return staged_; }

  [[nodiscard]] OwnedDirectory& directory() { return directory_; }
  [[nodiscard]] const ArchiveOptions& options() const { return options_; }

 private:
  ArchiveWriter(std::unique_ptr<OwnedDirectory> directory, const ArchiveOptions& options);

  RewriteTicket rotate_with_mark(const ArchiveKeys& keys, const Mark& first,
                                 const std::function<void(Manifest&)>& amend = {});
  void amend_last_incr(const ArchiveKeys& keys);
  void record_clock(const ArchiveClock::Change& change);
  bool widen_gap(TimeRange gap);
  void complete(NewBase& base, RewriteTicket ticket, ArchiveKeys keys, BaseMaker maker);
  void finish_batch();
  void measure_sealed();

  ArchiveOptions options_;
  std::unique_ptr<OwnedDirectory> own_directory_;
  OwnedDirectory& directory_;

  Appender appender_;
  std::string position_;
  std::optional<Instant> through_;
  std::optional<Instant> through_when_opened_;
  ArchiveClock clock_;
  Provenance provenance_;
  std::optional<UnixTime> stamp_;  // The last one in the file.
  bool has_commands_ = false;
  std::pair<std::optional<UnixTime>, bool> before_batch_;  // Those two, for a rollback.
  Crc64 committed_crc_;
  Crc64 crc_;
  ByteCount staged_ = 0;
  ByteCount in_earlier_incrs_ = 0;
  ByteCount sealed_size_ = 0;
  bool may_have_open_gap_ = true;
};

}  // namespace aofkit
