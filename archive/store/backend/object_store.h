#pragma once

#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include <aofkit/aofdir/io/cold_object.h>
#include <aofkit/core/error.h>
#include <aofkit/core/units.h>

namespace aofkit {

struct ListedObject {
  std::string name;
  ByteCount size = 0;
  Instant modified;
};

/// A store in a folder was there, and is not now.
struct StoreGone : Error {
  explicit StoreGone(const Path& folder)
      : Error(ErrorKind::failed, "has gone",
              {.file = folder,
               .advice = "mount its volume again; if it is lost for good, create this folder",
               .origin = Origin::store}) {}
};

/// Named objects that appear whole or not at all. Names are below the store's own prefix, with
/// slashes. Any thread may call. Errors have the origin `store`, and come after all retries.
class ObjectStore {
 public:
  virtual ~ObjectStore() = default;

  /// As it was given, without a slash at the end.
  [[nodiscard]] virtual const std::string& url() const = 0;

  /// Durable on return. The name must be new.
  virtual void put(const std::string& name, std::string_view bytes) = 0;
  /// The same. As a file, only its owner may read it.
  virtual void put_secret(const std::string& name, std::string_view bytes) { put(name, bytes); }
  /// Nothing if there is none. Throws a `damaged` Error for one above `limit`.
  virtual std::optional<std::string> get(const std::string& name, ByteCount limit) = 0;
  /// All whose names start so, folder by folder in the order of their names.
  virtual void list(const std::string& prefix,
                    const std::function<void(const ListedObject&)>& take) = 0;
  /// Whether a listing shows this object. It costs the same however many others there are.
  virtual bool lists(const std::string& name) {
    bool is_shown = false;
    list(name, [&](const ListedObject& object) { is_shown = is_shown || object.name == name; });
    return is_shown;
  }
  /// The first few names that a listing would give.
  virtual std::vector<std::string> first_of(const std::string& prefix, std::size_t count);
  /// The folders whose names start so and sort behind `after`, each with its slash. Those inside
  /// them are left out.
  virtual std::vector<std::string> folders_in(const std::string& prefix, const std::string& after);
  /// This folder is known to exist. Where it may lie on a volume that is not mounted, calls fail
  /// while it is absent. It may be outside the store, as in "../other".
  virtual void expect_folder(const std::string& /*name*/) {}
  /// One that is already gone is no error. Returns why some had to stay, if any did.
  virtual std::optional<std::string> remove(std::span<const std::string> names) = 0;

  [[nodiscard]] Path place_of(const std::string& name) const { return url() + '/' + name; }
};

/// Adds the folder that `name` lies in, for `folders_in`.
void add_folder_of(std::string_view name, const std::string& prefix, const std::string& after,
                   std::vector<std::string>& folders);

struct StoreAccess {
  /// Of one request's silence.
  Duration timeout = std::chrono::seconds{20};
  bool asks_instance_metadata = false;
  /// Called often, from any thread, while a call waits. It throws to give up.
  std::function<void()> keep_going = [] {};
  /// For pieces that are fetched before they are read.
  ByteCount memory_ahead = 24 * kMiB;
};

}  // namespace aofkit
