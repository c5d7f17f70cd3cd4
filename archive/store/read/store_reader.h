#pragma once

#include <atomic>
#include <set>

#include <aofkit/aofdir/view.h>
#include <aofkit/archive/store/crypto/age_keys.h>
#include <aofkit/archive/store/read/store_files.h>
#include <aofkit/archive/timeline/chronology.h>
#include <aofkit/core/guarded.h>

namespace aofkit {

struct ReadOptions {
  StoreAccess access;
  std::vector<AgeIdentity> identities;
  Ownership ownership;  ///< What its files seem to have, and so what a restore's get.
  std::string flags;    ///< For advice: the options that name the key again, each after a space.
  bool needs_only_newest = false;  ///< Then a large store is not listed whole.
};

struct StoreSummary {
  std::uint64_t objects = 0;
  ByteCount stored_size = 0;
  std::vector<std::string> recipients;  ///< Of the newest generation.
};

using OpenStore = std::function<std::shared_ptr<ObjectStore>(const StoreAccess&)>;

/// A store as of one listing, for all that reads an archive.
class StoreReader {
 public:
  /// Throws if it cannot be reached, or holds no generation. It needs no key yet.
  StoreReader(FileSystem& local, const OpenStore& open, ReadOptions options);
  StoreReader(const StoreReader&) = delete;
  StoreReader& operator=(const StoreReader&) = delete;
  ~StoreReader();

  /// When the work may run again. Each includes the one before.
  enum class Repeat { never, after_retention, without_bad_objects };
  /// Damage in the store is thrown with the newest second that can still be had. With `Repeat`,
  /// `work` first runs again, since other objects may hold what it needs.
  void read(Repeat repeat, const std::function<void(FileSystem&, const Location&)>& work);

  /// Between two reads: lists all of the store, if it has not. Returns whether that was needed.
  bool read_all();

  /// Between two reads: frees the memory of what was fetched.
  void forget_pieces() { mount(); }

  /// What is known to be missing or damaged.
  [[nodiscard]] std::vector<Error> problems();
  [[nodiscard]] std::vector<std::string> warnings() const;
  [[nodiscard]] StoreSummary summary() const;
  /// These two hold until `read` returns.
  [[nodiscard]] const GenerationOrder& order() const { return order_; }
  [[nodiscard]] std::unique_ptr<File> open(const std::string& generation, PartKey key);
  /// The same as in `order`, with all its pieces.
  [[nodiscard]] StoredGeneration completed(const StoredGeneration& generation);
  [[nodiscard]] bool is_newest_whole() const { return order_.generations.back().is_whole(); }

  /// Whether its last writer stopped of its own accord.
  [[nodiscard]] bool is_at_rest() const { return order_.generations.back().marker.is_at_rest; }
  /// Without what is known to be damaged. Its parts cannot be read.
  [[nodiscard]] Chronology chronology();
  /// Fetches each object that has not been, so that `problems` is complete.
  /// Returns a warning for each generation that is too cold for that.
  std::vector<std::string> audit(const Progress& progress);

 private:
  void list();
  void require_kept(const std::string& folder, const ListedGeneration& now) const;
  /// Without the pieces that have turned out bad.
  ListedGeneration sound_pieces_of(const std::string& folder);
  void complete(StoredPart& part);
  void unmount();
  /// Builds the archive anew, without the pieces that have turned out bad.
  void mount();
  PieceBytes fetch(const StoredPart& part, const Piece& piece);
  void audit_generation(const StoredGeneration& generation, const std::set<std::uint64_t>& sound,
                        const std::function<void(ByteCount)>& on_fetched);
  [[nodiscard]] std::optional<Error> want_of_key_for(const StoredPart& part) const;
  [[nodiscard]] Error with_way_out(const Error& damage, const std::string& file,
                                   const View& view) const;

  FileSystem& local_;
  ReadOptions options_;
  std::atomic<bool> is_unmounting_ = false;
  std::shared_ptr<ObjectStore> store_;
  Catalog catalog_;
  GenerationOrder order_;
  struct Fetched {
    std::set<std::uint64_t> sound;  ///< By the hashes of their names.
    std::map<std::string, Error> bad;
  };
  Guarded<Fetched> fetched_;
  std::size_t bad_when_mounted_ = 0;
  bool has_only_newest_ = false;
  std::atomic<bool> is_auditing_ = false;
  Location location_;
  std::optional<StoreFiles> files_;
};

}  // namespace aofkit
