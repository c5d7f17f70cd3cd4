#include <aofkit/aofdir/convert/payload.h>
#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/aofdir/io/unique_staging.h>
#include <aofkit/aofdir/read/stored_keys.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/aofdir/server/releases.h>
#include <aofkit/archive/recover/saved_values.h>
#include <aofkit/core/format.h>

namespace aofkit {
namespace {

std::string id_of(Db db, std::string_view name) { return fmt::format("{} {}", db, name); }

std::size_t hash_of(const KeyCopy& key) {
  return std::hash<std::string>{}(key.payload) + static_cast<std::size_t>(key.expiry.value_or(0));
}

}  // namespace

SavedValues::Writer::Writer(FileSystem& files, const Path& path, RdbVersion format)
    : file_(stage_beside(files, path, only_us(FileKind::regular))),
      out_(format, [this](std::string_view bytes) { file_.append(bytes); }),
      format_(format) {}

void SavedValues::Writer::write(Db db, std::string_view item) {
  if (std::exchange(db_, db) != db) {
    out_.byte(kSelect);
    out_.length(db.value());
  }
  out_.raw(item);
}

void SavedValues::Writer::write(const KeyCopy& key) {
  constexpr std::uint8_t kFirstOpcode = 0xF0;
  const auto value = read_payload(key.payload);
  if (!value || value->type >= kFirstOpcode || !reads(format_, value->version)) {
    throw Error(
        ErrorKind::refused,
        "the live value cannot be saved: " +
            describe_key(key.name, key.db, "its DUMP is of a form that aofkit does not know"),
        {.advice = "put the key beside it with --prefix"});
  }
  write(key.db, "");
  if (key.expiry) {
    out_.byte(kExpiry);
    out_.eight_bytes(static_cast<std::uint64_t>(*key.expiry));
  }
  out_.byte(value->type);
  out_.string(key.name);
  out_.raw(value->bytes);
}

void SavedValues::Writer::publish(const Path& path, IfExists if_exists) {
  out_.finish(true);
  file_.publish(path, if_exists);
}

SavedValues::SavedValues(FileSystem& files, Path path, RdbVersion format)
    : files_(files), path_(std::move(path)), format_(format) {}

void SavedValues::add(const KeyCopy& live) {
  if (!writer_) writer_.emplace(files_, path_, format_);
  writer_->write(live);
  saved_[id_of(live.db, live.name)] = {live.payload.size(), hash_of(live)};
}

void SavedValues::publish() {
  if (writer_) writer_->publish(path_, IfExists::fail);
  writer_.reset();
}

std::optional<ByteCount> SavedValues::size_of(const KeyCopy& key) const {
  const auto found = saved_.empty() ? saved_.end() : saved_.find(id_of(key.db, key.name));
  return found == saved_.end() ? std::nullopt : std::optional{found->second.size};
}

void SavedValues::note_replaced(const KeyCopy& live) {
  Saved& saved = saved_.at(id_of(live.db, live.name));
  if (live.payload.empty() || saved.hash == hash_of(live)) return;
  if (!writer_) writer_.emplace(files_, path_, format_);
  writer_->write(live);
  saved.is_outdated = true;
}

void SavedValues::settle() {
  if (!writer_) return;
  const auto file = open_existing(files_, path_);
  for_each_key(part_in(files_, *file, {path_.filename().string()}, PartType::base),
               [this](const StoredKey& key) {
                 if (!saved_.at(id_of(key.db, key.name)).is_outdated) {
                   writer_->write(key.db, key.items->bytes_of(key.item.span));
                 }
               });
  writer_->publish(path_, IfExists::replace);
  writer_.reset();
}

}  // namespace aofkit
