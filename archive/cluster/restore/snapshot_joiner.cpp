#include <aofkit/aofdir/convert/function_library.h>
#include <aofkit/aofdir/convert/payload.h>
#include <aofkit/aofdir/convert/value_judge.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/aofdir/server/releases.h>
#include <aofkit/archive/cluster/restore/snapshot_joiner.h>
#include <aofkit/archive/timeline/provenance.h>
#include <aofkit/core/escape.h>

namespace aofkit {

SnapshotJoiner::SnapshotJoiner(RdbVersion version, Deadlines deadlines, const Sink& sink,
                               Losses& losses, std::size_t buffer_size)
    : fitting_{version, deadlines},
      out_(version, sink, RdbOutput::Frame::file, buffer_size),
      losses_(losses) {}

void SnapshotJoiner::add_time(UnixTime time) {
  out_.raw(rdb_field("ctime", std::to_string(unix_seconds(time))));
}

void SnapshotJoiner::add_library(const std::string& source) {
  const auto [known, is_new] = libraries_.emplace(library_name(source), source);
  if (is_new) {
    out_.byte(kFunction);
    out_.string(source);
  } else if (known->second != source) {
    losses_.caution("the shards have different versions of the function library " +
                    config_word(known->first) + "; the first shard's is kept");
  }
}

void SnapshotJoiner::add_surrounding(RdbItems& items, const RdbItem& item) {
  const bool is_first = snapshots_ <= 1;
  if (item.id == kFunction || item.id == kEarlyFunction) add_library(library_in(items, item));
  if (item.id == kAuxField && is_first && items.name_of(item) == kScanField) {
    out_.raw(items.bytes_of(item.span));
  }
  if (item.id == kHashTemplate && items.summary().version->dialect == RdbDialect::valkey) {
    losses_.lose("a command inside the RDB");
  }
  if (item.id != kModuleAux) return;
  if (!is_first) {
    losses_.caution(
        "what modules save beside their keys, such as an index's definition, is that of the "
        "first shard");
  } else if (items.summary().keys == 0) {
    out_.raw(items.bytes_of(item.span));
  } else {
    after_keys_ += items.bytes_of(item.span);
  }
}

void SnapshotJoiner::add_surroundings(const Part& snapshot, const Progress& progress) {
  const auto file = snapshot.open();
  RdbItems items{*file, snapshot.end(), rdb_version_of(&snapshot).value(), progress};
  ++snapshots_;
  try {
    while (const auto item = items.next(true)) {
      if (item->keys == 0) add_surrounding(items, *item);
    }
  } catch (const RdbFault& fault) {
    throw Error(ErrorKind::damaged, std::string{"the RDB cannot be read: "} + fault.what(),
                {.file = snapshot.path});
  }
}

void SnapshotJoiner::select(Db db) {
  if (std::exchange(db_, db) == db) return;
  out_.byte(kSelect);
  out_.length(db.value());
}

void SnapshotJoiner::add(const StoredKey& key, Db db) {
  const StoredValue kind{key.item.id, *key.items->summary().version};
  if (kind.version == fitting_.version && fitting_.deadlines == Deadlines{} &&
      !kind.needs_template() && !key.item.has_vendor_mark &&
      (kind.facts().kind != ValueKind::stream || !with_true_counts(key.value()))) {
    select(db);
    return key.items->copy(key.item.span, [this](std::string_view bytes) { out_.raw(bytes); });
  }
  if (key.item.redis_mark == kKeyMetadata) {
    return losses_.lose(describe_key(key.name, key.db, "a module's metadata"));
  }
  decoding(key.db, key.name, [&] { add(db, key.name, key.value(), key.item.expiry); });
}

void SnapshotJoiner::add(Db db, const std::string& name, const StoredValue& value,
                         std::optional<std::int64_t> expiry) {
  const Deadlines& deadlines = fitting_.deadlines;
  if (deadlines != Deadlines{} &&
      (deadlines.has_run_out(expiry) || has_run_out(value, deadlines))) {
    return;
  }
  if (const auto what = make_payload(value, fitting_, payload_, losses_)) {
    return losses_.lose(describe_key(name, db, *what));
  }
  select(db);
  if (const auto moved = deadlines.moved(expiry)) {
    out_.byte(kExpiry);
    out_.eight_bytes(static_cast<std::uint64_t>(*moved));
  }
  const std::string_view payload = payload_;
  out_.raw(payload.substr(0, 1));
  out_.string(name);
  out_.raw(payload.substr(1, payload.size() - 1 - kPayloadTrailerSize));
}

void SnapshotJoiner::finish() {
  out_.raw(after_keys_);
  out_.finish(true);
}

RdbVersion newer_of(RdbVersion left, RdbVersion right) { return reads(left, right) ? left : right; }

void write_for_own_server(RdbVersion own, RdbVersion newest, std::vector<std::string>& warnings,
                          const std::function<void(RdbVersion, Losses&)>& write) {
  Losses losses;
  try {
    write(own, losses);
  } catch (const Error&) {
    if (!losses.loses_data() || newest == own) throw;
    warnings.push_back("the data needs a newer format than that of its base, so the copy is " +
                       newest.header());
    write(newest, losses = {});
  }
  for (std::string& warning : losses.warnings()) warnings.push_back(std::move(warning));
}

}  // namespace aofkit
