#pragma once

#include <aofkit/aofdir/codec/crc64.h>
#include <aofkit/aofdir/scan/tally.h>
#include <aofkit/archive/writer/archive_writer.h>
#include <aofkit/archive/writer/skew_warning.h>

namespace aofkit {
// A place in a live directory, as it is written in a mark.

/// Names can be used again, so the checksums are what says that a directory is still the same.
struct DirectoryPosition {
  Seq base_seq;
  Crc64 earlier;  ///< Of the base, then extended by the CRC text of each incr before this one.
  Seq incr_seq;
  bool is_first_incr = true;
  Offset offset;
  Crc64 crc;  ///< Of this incr up to `offset`.
  Db db;
  std::optional<UnixTime> server_stamp;

  [[nodiscard]] std::string text() const;
  static std::optional<DirectoryPosition> parse(std::string_view text);
};

/// Copies the committed commands of one source incr as they appear, and gives them a time.
class IncrCopier {
 public:
  enum class Outcome {
    caught_up,  ///< All of the file is in the archive.
    waiting,    ///< It ends in an unfinished command or transaction.
    damaged,
    diverged,  ///< What was copied earlier is no longer there.
  };

  /// `position` must be the archive's, and lie in `incr`. The source is known to have written
  /// nothing beyond it until `known_until`; `was_away` says that nobody has been looking since.
  IncrCopier(ArchiveWriter& archive, const Part& incr, DirectoryPosition position,
             Instant known_until, bool was_away);

  /// With `is_newest`, no later incr exists, so that the archive is then complete up to the
  /// present.
  Outcome copy(bool is_newest, const Progress& tick);

  /// Moves on to the source's next incr, which `incrs_after` more follow.
  void advance_to(const Part& incr, std::size_t incrs_after);
  /// The source's base has changed to one that this incr follows directly.
  void rebase(Seq base_seq, Crc64 base_crc);

  /// Goes on in a file that has been shown to hold the same bytes up to the position.
  void reopen(const Part& incr);

  [[nodiscard]] const DirectoryPosition& position() const { return position_; }
  [[nodiscard]] Instant known_until() const { return known_until_; }
  /// How far the server's latest stamp was ahead of aofd's clock; 0 if it was credible.
  [[nodiscard]] std::optional<std::chrono::seconds> skew() const { return skew_.skew(); }

 private:
  [[nodiscard]] Instant time_of_writing(const FileInfo& info, Instant now) const;
  void copy_batch(const Tally& batch, Instant written_at, Instant now, bool is_newest,
                  const Progress& tick);
  void take_bytes(Span span, bool stages_them, DirectoryPosition& next, const Progress& tick);
  void take_all_but_stamps(Span span, DirectoryPosition& next, const Progress& tick);
  [[nodiscard]] std::string bytes_before_position() const;

  ArchiveWriter& archive_;
  std::shared_ptr<const File> file_;
  DirectoryPosition position_;
  std::string last_bytes_;
  Instant known_until_;
  bool was_away_;
  bool is_backlog_;  // Until it first catches up with a generation that starts now.
  SkewWarning skew_;
  std::optional<std::pair<ByteCount, Instant>> last_seen_;  // Its size and time at the last scan.
  Outcome outcome_ = Outcome::caught_up;
};

}  // namespace aofkit
