#pragma once

#include <deque>
#include <future>

#include <aofkit/archive/store/backend/object_store.h>
#include <aofkit/archive/store/ship/local_generation.h>

namespace aofkit {

struct Shipped {
  std::uint64_t objects = 0;
  ByteCount bytes = 0;  ///< As they are on the disk.
  ByteCount stored = 0;
};

/// Where shipping goes.
struct Destination {
  ObjectStore& store;
  std::vector<AgeRecipient> recipients;
  bool dry_run = false;
  std::uint32_t last_serial = 0;
  Shipped shipped;
  std::map<std::string, Instant> outdated;  ///< As in a marker.
  std::vector<ListedObject> unconfirmed;    ///< What was put, until it has been read back.
  std::uint32_t turn = 0;                   ///< As in a note.
  Instant furthest;                         ///< That any generation is known to reach.
  Instant others_end;                       ///< Of the generations that the writer does not have.
  struct Noted {
    Instant first;
    ReachNote last;
  };
  std::map<std::string, Noted> noted;

  /// Before a generation comes to reach that far: puts a note, unless the last one allows it.
  void announce(const std::string& generation, Instant through);
  /// If another reaches further than the one that is newest, tells readers not to go by the notes.
  void announce_newest(const std::string& generation, Instant through);

  /// Fills in the name's digest, and puts its twin too.
  void put_marker(const std::string& generation, MarkerName name, const std::string& text);

  void note_put(ListedObject object, ByteCount raw_size) {
    ++shipped.objects;
    shipped.bytes += raw_size;
    shipped.stored += object.size;
    unconfirmed.push_back(std::move(object));
  }
};

struct Upload {
  PartKey part;
  Piece piece;  ///< Its writer, serial and encryption are filled in.
  std::shared_ptr<const File> file;
  Crc64 crc_before;
  std::optional<Crc64> crc_after;  ///< Nothing where reading the file verifies it.
};

/// Thrown when bytes that were shipped, or were about to be, are no longer in the file.
struct SourceChanged : Error {
  explicit SourceChanged(const Path& file)
      : Error(ErrorKind::failed, "was changed while it was being shipped",
              {.file = file, .advice = "run the command again", .origin = Origin::archive}) {}
};

/// Compresses, encrypts and sends a few pieces of one generation at once.
class Uploader {
 public:
  Uploader(Destination& destination, std::string generation, WriterId writer)
      : destination_(destination), generation_(std::move(generation)), writer_(writer) {}

  /// Waits while too many are under way. `on_stored` is called from a later call, on this thread,
  /// once this piece and all before it are in the store. With no `upload` there is only that.
  void send(std::optional<Upload> upload, std::function<void()> on_stored);
  void finish();

 private:
  struct Flight {
    std::future<ListedObject> result;
    ByteCount raw_size = 0;
    std::function<void()> on_stored;
  };

  void land_oldest();

  Destination& destination_;
  std::string generation_;
  WriterId writer_;
  std::deque<Flight> flights_;
};

}  // namespace aofkit
