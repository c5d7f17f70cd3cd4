#include <aofkit/aofdir/convert/payload.h>
#include <aofkit/aofdir/convert/rdb_flaws.h>
#include <aofkit/aofdir/convert/value_judge.h>
#include <aofkit/aofdir/server/releases.h>
#include <aofkit/archive/cluster/restore/snapshot_joiner.h>
#include <aofkit/archive/replica/handshake.h>
#include <aofkit/archive/timeline/provenance.h>
#include <aofkit/archive/transfer/scanned_snapshot.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

constexpr RdbVersion kOldestScanned{RdbDialect::redis, 9};
constexpr RdbVersion kWithFunctions{RdbDialect::redis, 10};
constexpr RdbVersion kRedisWithFieldExpiries{RdbDialect::redis, 12};
constexpr RdbVersion kValkeyWithFieldExpiries{RdbDialect::valkey, 80};

[[noreturn]] void throw_unfit(Db db, std::string_view name, std::string_view what) {
  throw Error(ErrorKind::refused, "a scan cannot keep " + describe_key(name, db, what));
}

}  // namespace

ScannedSnapshot::ScannedSnapshot(File& file, const ServerInfo& server, const Libraries& libraries)
    : file_(file), writer_name_(version_text(server)), out_(file, kOldestScanned, kMiB) {
  if (const auto release = released_version_in(server)) release_version_ = release->rdb();
  const UnixTime now = second_of(wall_clock().now());
  out_.expect_head(head({now, now}).size());
  for (const auto& library : libraries) {
    needed_ = kWithFunctions;
    out_.write(static_cast<char>(kFunction) + rdb_length(library.second.size()) + library.second);
  }
}

std::string ScannedSnapshot::head(TimeRange times) const {
  const std::size_t dash = writer_name_.find('-');
  return rdb_field(kScanField,
                   fmt::format("{}-{}", unix_seconds(times.from), unix_seconds(times.to))) +
         rdb_field(writer_name_.substr(0, dash) + "-ver", writer_name_.substr(dash + 1, 32)) +
         rdb_field("ctime", std::to_string(unix_seconds(times.to)));
}

void ScannedSnapshot::require_version(RdbVersion version, Db db, std::string_view name) {
  const RdbVersion before = needed_.value_or(version);
  if (needed_ == version) return;
  needed_ = newer_of(before, version);
  if (!reads(*needed_, before)) {
    throw_unfit(db, name,
                fmt::format("it is {}, and other keys are {}", version.header(), before.header()));
  }
}

void ScannedSnapshot::begin_key(Db db, std::string_view name, std::optional<std::int64_t> expiry) {
  names_.add(hash_in_scope(hash_of_name(name), db.value()));
  out_.begin_keys(db, 1, expiry.has_value());
  if (!expiry) return;
  std::string bytes{static_cast<char>(kExpiry)};
  for (unsigned shift = 0; shift < 64; shift += 8) {
    bytes += static_cast<char>(static_cast<std::uint64_t>(*expiry) >> shift);
  }
  out_.write(bytes);
}

void ScannedSnapshot::add(Db db, std::span<const Key> keys) {
  const std::scoped_lock lock{mutex_};
  std::string start;
  for (const Key& key : keys) {
    const auto value = key.is_dump ? read_payload(key.value) : StoredValue{.bytes = key.value};
    if (!value || value->type > kHighestRdbType) {
      throw_unfit(db, key.name, "its DUMP is of a form that aofkit does not know");
    }
    if (key.is_dump) require_version(value->version, db, key.name);
    const auto recounted = key.is_dump
                               ? decoding(db, key.name, [&] { return with_true_counts(*value); })
                               : std::nullopt;
    begin_key(db, key.name, key.expiry);
    start.assign(1, static_cast<char>(value->type))
        .append(rdb_length(key.name.size()))
        .append(key.name);
    if (!key.is_dump) start += rdb_length(key.value.size());
    out_.write(start);
    out_.write(recounted ? *recounted : value->bytes);
  }
}

void ScannedSnapshot::add(Db db, const std::string& name, LargeKey& value,
                          std::optional<std::int64_t> expiry) {
  const std::scoped_lock lock{mutex_};
  const RdbVersion version =
      writer_name_.starts_with("valkey") ? kValkeyWithFieldExpiries : kRedisWithFieldExpiries;
  if (value.has_expiring_fields()) require_version(version, db, name);
  begin_key(db, name, expiry);
  RdbOutput piece{version, [this](std::string_view bytes) { out_.write(bytes); },
                  RdbOutput::Frame::payload};
  value.write(version, piece);
  piece.flush();
}

void ScannedSnapshot::finish(TimeRange times, const Progress& progress) {
  // The server's own format, so that a server of its release can later write beside it.
  const RdbVersion needed = needed_.value_or(kOldestScanned);
  out_.set_version(release_version_ && reads(*release_version_, needed) ? *release_version_
                                                                        : needed);
  out_.finish(head(times), true, progress);
  if (!names_.repeats().empty()) drop_repeated_keys(progress);
}

/// In place, since what is written never overtakes what is read.
void ScannedSnapshot::drop_repeated_keys(const Progress& progress) {
  const Offset old_end = whole(file_).end;
  try {
    RdbItems judged{file_, old_end, out_.version(), progress};
    const RdbFlaws flaws = find_flaws(judged, {kAllItems}, {});
    // Any other flaw stays, for the verification to name.
    if (flaws.kinds.size() != 1 || flaws.kinds.front().kind != FlawKind::repeated_key) return;
    Offset end;
    RdbOutput out{out_.version(), [&](std::string_view bytes) {
                    file_.write_at(end, bytes);
                    end += bytes.size();
                  }};
    RdbItems items{file_, old_end, out_.version(), progress};
    for_each_item(items, {kAllItems}, false, [&](const RdbItem& item, Db /*db*/) {
      if (std::ranges::binary_search(flaws.unloadable, item.span.begin)) return;
      items.copy(item.span, [&out](std::string_view bytes) { out.raw(bytes); });
    });
    out.finish(true);
    file_.truncate(end);
  } catch (const RdbFault& fault) {
    throw Error(ErrorKind::damaged,
                fmt::format("what the server gave cannot be read: {}", fault.what()));
  }
}

}  // namespace aofkit
