#pragma once

#include <chrono>
#include <compare>
#include <cstdint>
#include <functional>
#include <utility>

#include <boost/filesystem/path.hpp>

namespace aofkit {

using Path = boost::filesystem::path;
using ByteCount = std::uint64_t;
using UnixTime = std::chrono::sys_seconds;
using Instant = std::chrono::sys_time<std::chrono::milliseconds>;
using Duration = std::chrono::milliseconds;

/// A place on one number line. Places on different lines do not mix, and two places do not add.
template <class Line, class Number>
class Place {
 public:
  constexpr Place() = default;
  constexpr explicit Place(Number value) : value_(value) {}

  [[nodiscard]] constexpr Number value() const { return value_; }

  constexpr Place& operator+=(Number distance) {
    value_ += distance;
    return *this;
  }
  friend constexpr Place operator+(Place place, Number distance) { return place += distance; }
  friend constexpr Place operator-(Place place, Number distance) {
    return Place{place.value_ - distance};
  }
  friend constexpr Number operator-(Place to, Place from) { return to.value_ - from.value_; }
  friend constexpr auto operator<=>(Place, Place) = default;

 private:
  Number value_ = 0;
};

/// A byte's position in a file or stream, from 0.
using Offset = Place<struct OffsetLine, ByteCount>;
/// A part's number in the manifest.
using Seq = Place<struct SeqLine, std::int64_t>;
/// A database's number, as `SELECT` takes it.
using Db = Place<struct DbLine, std::uint32_t>;

/// The bytes from `begin` up to `end`.
struct Span {
  Offset begin;
  Offset end;

  [[nodiscard]] ByteCount size() const { return end - begin; }
};

/// Whole seconds, both ends included.
struct TimeRange {
  UnixTime from;
  UnixTime to;

  [[nodiscard]] bool holds(UnixTime time) const { return from <= time && time <= to; }
  bool operator==(const TimeRange&) const = default;
};

inline constexpr ByteCount kKiB = 1024;
inline constexpr ByteCount kMiB = 1024 * kKiB;
inline constexpr ByteCount kGiB = 1024 * kMiB;

/// Called now and then during long work, on the caller's thread. It may throw to cancel the work.
using Progress = std::function<void(ByteCount done, ByteCount total)>;

inline UnixTime second_of(Instant instant) {
  return std::chrono::floor<std::chrono::seconds>(instant);
}
inline UnixTime unix_time(std::int64_t seconds) { return UnixTime{std::chrono::seconds{seconds}}; }
inline std::int64_t unix_seconds(UnixTime time) { return time.time_since_epoch().count(); }

}  // namespace aofkit
