#pragma once

#include <aofkit/aofdir/codec/rdb.h>
#include <aofkit/aofdir/convert/listpack_trailers.h>
#include <aofkit/aofdir/io/clock.h>
#include <aofkit/aofdir/server/pipeline.h>

namespace aofkit {

/// A key as `RESTORE` takes it.
struct KeyCopy {
  Db db;
  std::string name;
  std::string payload;                 ///< Empty for a key that is not there.
  std::optional<std::int64_t> expiry;  ///< In Unix milliseconds.
};

/// The server that keys go back into, and what it can take.
class LiveServer {
 public:
  /// Throws a `refused` Error for a replica. It writes nothing.
  LiveServer(const Endpoint& endpoint, const Clock& clock, const Progress& progress);

  [[nodiscard]] RdbVersion format() const { return format_; }
  [[nodiscard]] Trailers trailers() const { return trailers_; }
  [[nodiscard]] ByteCount largest_word() const { return largest_word_; }
  /// By the server's own clock.
  [[nodiscard]] Instant now() const { return clock_.now() + ahead_; }
  [[nodiscard]] Pipeline& pipeline() { return pipeline_; }

  /// For each of the keys, which are in one database: roughly the size of the live one, or nothing.
  std::vector<std::optional<ByteCount>> sizes_of(std::span<const KeyCopy> keys);
  /// Hands over the live key of each name that has a size.
  void fetch(std::span<const KeyCopy> keys, std::span<const std::optional<ByteCount>> sizes,
             const std::function<void(const KeyCopy& ours, const KeyCopy& live)>& take);

  /// A transaction that reads the key, and then runs `command`, if there is one.
  [[nodiscard]] Request reading(const KeyCopy& key, ByteCount size, std::string_view command) const;
  /// From the reply to that.
  [[nodiscard]] KeyCopy read_by(const KeyCopy& key, Reply& reply) const;

 private:
  RdbVersion observe_format();
  [[nodiscard]] bool tells_deadlines() const { return format_.number >= 10; }

  Pipeline pipeline_;
  const Clock& clock_;
  Duration ahead_{};
  RdbVersion format_;
  Trailers trailers_ = Trailers::wide;
  ByteCount largest_word_ = 0;
  bool tells_sizes_ = true;
};

}  // namespace aofkit
