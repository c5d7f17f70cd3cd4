#include <aofkit/aofdir/codec/resp_writer.h>
#include <aofkit/aofdir/convert/payload.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/io/private_folder.h>
#include <aofkit/aofdir/io/unique_staging.h>
#include <aofkit/aofdir/read/stored_keys.h>
#include <aofkit/aofdir/scan/examine.h>
#include <aofkit/aofdir/server/releases.h>
#include <aofkit/archive/recover/saved_values.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {
namespace {

/// Commands that give a key this state, whatever it had.
std::string commands_to_set(const KeyCopy& key) {
  return encode_select(key.db) +
         (key.payload.empty()
              ? encode_command({"DEL", key.name})
              : encode_command({"RESTORE", key.name, std::to_string(key.expiry.value_or(0)),
                                key.payload, "REPLACE", "ABSTTL"}));
}

}  // namespace

void DumpWriter::write(Db db, std::string_view item) {
  if (std::exchange(db_, db) != db) {
    out_.byte(kSelect);
    out_.length(db.value());
  }
  out_.raw(item);
}

void DumpWriter::write(const KeyCopy& key) {
  constexpr std::uint8_t kFirstOpcode = 0xF0;
  const auto value = read_payload(key.payload);
  if (!value || value->type >= kFirstOpcode || !reads(format_, value->version)) {
    throw Error(
        ErrorKind::refused,
        "a live value cannot be kept: " +
            describe_key(key.name, key.db, "its DUMP is of a form that aofkit does not know"),
        {.advice = "leave the key out with --exclude"});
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

void DumpWriter::write_library(std::string_view source) {
  out_.byte(kFunction);
  out_.string(source);
}

Path path_to_save_to(FileSystem& files, const Path& folder, std::string_view word,
                     std::string_view extension, Instant now) {
  std::string time = format_time(second_of(now));
  std::erase_if(time, [](char letter) { return letter == '-' || letter == ':'; });
  for (int number = 1;; ++number) {
    Path path =
        files.resolve(folder) / fmt::format("aofkit-{}-{}-{}.{}", word, time, number, extension);
    if (!files.info(path)) return path;
  }
}

SavedValues::SavedValues(FileSystem& files, Path path, RdbVersion format)
    : files_(files), path_(std::move(path)), format_(format) {}

DumpWriter& SavedValues::writer() {
  if (writer_) return *writer_;
  staged_.emplace(stage_beside(files_, path_, only_us(FileKind::regular)));
  return writer_.emplace(format_, [this](std::string_view bytes) { staged_->append(bytes); });
}

void SavedValues::add(const KeyCopy& live) { writer().write(live); }

void SavedValues::publish() {
  if (!writer_ && dropped_.empty()) return;
  if (is_published_) {
    const auto file = open_existing(files_, path_);
    for_each_key(
        part_in(files_, *file, {path_.filename().string()}, PartType::base),
        [this](const StoredKey& key) {
          if (dropped_.contains({key.db, key.name})) return;
          writer().write(key.db, key.items->bytes_of(key.item.span));
        },
        {}, [this](std::string_view source) { add_library(source); });
  }
  if (writer_) {
    writer_->finish();
    staged_->publish(path_, is_published_ ? IfExists::replace : IfExists::fail);
  } else {
    files_.remove(path_);
    files_.sync_folder(path_.parent_path());
  }
  is_published_ = writer_.has_value();
  writer_.reset();
  staged_.reset();
  dropped_.clear();
}

UndoLog::Half::Half()
    : file(create_nameless_file()), buffer([this](std::string_view bytes) {
        file->write_at(flushed, bytes);
        flushed += bytes.size();
      }) {}

void UndoLog::Half::write(std::string_view bytes) {
  buffer.write(bytes);
  end += bytes.size();
}

UndoLog::UndoLog(FileSystem& files, Path path, UnixTime second)
    : files_(files), path_(std::move(path)), second_(second) {
  replaced_.write(encode_stamp(second - std::chrono::seconds{1}));
  written_.write(encode_stamp(second));
}

Span UndoLog::add_replaced(const KeyCopy& live) {
  const Offset begin = replaced_.end;
  replaced_.write(commands_to_set(live));
  return {begin, replaced_.end};
}

void UndoLog::add_written(std::span<const KeyCopy> keys) {
  if (keys.size() > 1) written_.write(encode_command({"MULTI"}));
  for (const KeyCopy& key : keys) written_.write(commands_to_set(key));
  if (keys.size() > 1) written_.write(encode_command({"EXEC"}));
  has_news_ = true;
}

void UndoLog::cancel(Span replaced) {
  if (replaced.end > replaced_.flushed) replaced_.buffer.flush();
  read_in_pieces(*replaced_.file, replaced,
                 [this](std::string_view bytes) { written_.write(bytes); });
  has_news_ = true;
}

void UndoLog::publish() {
  if (!has_news_) return;
  StagedFile staged = stage_beside(files_, path_, only_us(FileKind::regular));
  for (Half* const half : {&replaced_, &written_}) {
    half->buffer.flush();
    read_in_pieces(*half->file, {Offset{0}, half->end},
                   [&staged](std::string_view bytes) { staged.append(bytes); });
  }
  staged.publish(path_, is_published_ ? IfExists::replace : IfExists::fail);
  is_published_ = true;
  has_news_ = false;
}

void UndoLog::remove() {
  if (std::exchange(is_published_, false)) files_.remove(path_);
}

}  // namespace aofkit
