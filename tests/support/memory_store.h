#pragma once

#include <atomic>
#include <map>
#include <mutex>

#include <aofkit/archive/store/backend/object_store.h>
#include <aofkit/core/error.h>

namespace aofkit::testing {

/// An object store that counts its requests as S3 would, and can fail from one of them on.
class MemoryStore final : public ObjectStore {
 public:
  [[nodiscard]] const std::string& url() const override { return url_; }

  void put(const std::string& name, std::string_view bytes) override {
    request(
        [&] { overwrites += objects.insert_or_assign(name, std::string{bytes}).second ? 0U : 1U; });
  }

  std::optional<std::string> get(const std::string& name, ByteCount /*limit*/) override {
    std::optional<std::string> found;
    request(
        [&] { found = objects.contains(name) ? std::optional{objects.at(name)} : std::nullopt; });
    return found;
  }

  void list(const std::string& prefix,
            const std::function<void(const ListedObject&)>& take) override {
    request([&] {
      std::size_t count = 0;
      for (auto object = objects.lower_bound(prefix);
           object != objects.end() && object->first.starts_with(prefix) &&
           count != listing_ends_after;
           ++object) {
        take({object->first, object->second.size()});
        requests += ++count % 1000 == 0 ? 1U : 0U;
      }
    });
  }

  std::optional<std::string> remove(std::span<const std::string> names) override {
    for (const std::string& name : names) request([&] { objects.erase(name); });
    return std::nullopt;
  }

  std::map<std::string, std::string> objects;
  std::atomic<std::size_t> requests = 0;
  std::size_t overwrites = 0;
  std::optional<std::size_t> listing_ends_after;
  std::optional<std::size_t> fails_from;
  bool first_failure_takes_effect = false;

 private:
  void request(const std::function<void()>& effect) {
    const std::scoped_lock lock{mutex_};
    const std::size_t number = requests++;
    const bool fails = fails_from && number >= *fails_from;
    if (!fails || (number == fails_from && first_failure_takes_effect)) effect();
    if (fails) throw Error(ErrorKind::failed, "the store is away", {.origin = Origin::store});
  }

  std::string url_ = "s3://memory/store";
  std::recursive_mutex mutex_;
};

}  // namespace aofkit::testing
