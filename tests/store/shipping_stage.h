#pragma once

#include <aofkit/archive/store/read/store_reader.h>
#include <aofkit/archive/store/ship/store_writer.h>

#include "tests/archive/stage.h"
#include "tests/support/memory_store.h"

namespace aofkit::testing {

/// A source, its archive, and a store's writer that the test can lose and replace.
struct ShippingStage : Stage {
  std::vector<Error> ship(const Round& round = {}) {
    if (!store_writer) {
      store_writer.emplace(store, StoreWriterOptions{.recipients = recipients, .clock = &clock});
    }
    std::vector<LocalGeneration> all = local_generations_of(archive(), recipients);
    all.back().is_at_rest = round.is_last;
    return store_writer->ship(all, round);
  }

  /// One `INCR n` in each second, shipped at once.
  void count_and_ship(int seq, int seconds) {
    for (; seconds > 0; --seconds) {
      write(seq, "INCR n");
      run(1);
      ship();
    }
  }

  StoreReader reader() {
    return StoreReader{files,
                       [this](const StoreAccess& /*access*/) {
                         return std::shared_ptr<ObjectStore>{std::shared_ptr<void>{}, &store};
                       },
                       {.identities = identities, .ownership = {0, 0, 0640}}};
  }

  std::string from_store(const RestoreTarget& target = Newest{}) {
    const Path destination = fmt::format("/restored/{}", ++restores);
    last_error = error_of([&] {
      reader().read(StoreReader::Repeat::without_bad_objects,
                    [&](FileSystem& with_store, const Location& location) {
                      restore(with_store, location, destination, target, {.clock = &clock});
                    });
    });
    return last_error ? fmt::format("error {}", static_cast<int>(last_error->kind()))
                      : dataset(files, destination);
  }

  std::string from_store_at(int second) { return from_store(AtTime{unix_time(kStart + second)}); }

  /// The first second for which the store gives other data than the archive; a refusal is allowed.
  std::optional<int> first_wrong_second() {
    for (int second = 0; unix_time(kStart + second) <= clock.now(); ++second) {
      const std::string found = from_store_at(second);
      if (!found.starts_with("error") && found != at(second)) return second;
    }
    return std::nullopt;
  }

  std::vector<std::string> names(std::string_view holding) const {
    std::vector<std::string> found;
    for (const auto& object : store.objects) {
      if (object.first.find(holding) != std::string::npos) found.push_back(object.first);
    }
    return found;
  }

  MemoryStore store;
  std::vector<AgeRecipient> recipients;
  std::vector<AgeIdentity> identities;
  std::optional<StoreWriter> store_writer;
  std::optional<Error> last_error;
};

}  // namespace aofkit::testing
