#pragma once

#include <atomic>
#include <future>

#include <aofkit/aofdir/server/endpoint.h>
#include <aofkit/archive/store/settings/settings_store.h>
#include <aofkit/archive/store/ship/shipping_loop.h>

namespace aofkit {

struct SettingsKeeping {
  /// Nothing while it is not known which server is the right one.
  std::function<std::optional<Endpoint>()> server;
  Location archive;
  std::optional<Duration> keep;
  std::vector<ShippingOptions> stores;
  Log log;
};

/// Asks a server for its settings and users every few seconds, and keeps each new version in the
/// archive and the store. Failures become warnings.
class SettingsKeeper {
 public:
  SettingsKeeper(FileSystem& files, SettingsKeeping options);

  /// When asked to stop it looks once more.
  void run(const std::stop_token& stop);
  /// From any thread.
  [[nodiscard]] std::vector<std::string> warnings() const { return warnings_.get().all(); }

 private:
  void record(const Endpoint& server);
  void ship(const ShippingOptions& store);
  void start_shipping(bool is_settled);
  void warn(std::string_view topic, const std::string& text);

  FileSystem& files_;
  SettingsKeeping options_;
  SettingsStore in_archive_;
  std::atomic<Duration> give_up_at_{Duration::max()};
  Guarded<Warnings> warnings_;
  /// Each store has its own, so that one which is away holds up nothing.
  struct Shipment {
    Duration next{};  // By the uptime.
    std::future<bool> has_worked;
  };
  std::vector<Shipment> shipments_{options_.stores.size()};
};

}  // namespace aofkit
