#pragma once

// What the sources of any service's credentials share.

#include <mutex>

#include <aofkit/aofdir/io/clock.h>
#include <aofkit/archive/store/backend/http_client.h>

namespace aofkit {

/// Credentials that are looked for again well before their `expires`. Any thread may call.
template <class Credentials>
class Renewed {
 public:
  explicit Renewed(std::function<Credentials()> find) : find_(std::move(find)) {}

  /// Throws a `failed` Error if trying again may help.
  Credentials current() {
    const std::scoped_lock lock{mutex_};
    const Instant now = wall_clock().now();
    if (held_ && now < renew_at_) return *held_;
    try {
      held_ = find_();
    } catch (const Error&) {
      // Those at hand serve for as long as they last.
      if (!held_ || !held_->expires || now >= *held_->expires) throw;
    }
    // A file of keys may be replaced too.
    renew_at_ = now + (held_->expires ? (*held_->expires - now) / 2 : std::chrono::minutes{5});
    return *held_;
  }

  /// After a server has turned them down: the next call looks for new ones.
  void forget() {
    const std::scoped_lock lock{mutex_};
    held_.reset();
  }

 private:
  std::function<Credentials()> find_;
  std::mutex mutex_;
  std::optional<Credentials> held_;
  Instant renew_at_;
};

std::string token_in(const Path& file);

/// Or the first line of the file that NAME_FILE names.
std::optional<std::string> secret_in_environment(const std::string& name);

/// An agent may know its path only with the slash at the end.
HttpUrl exact_url(const std::string& text, std::string_view setting);

/// Whether what is sent there stays off the network, or is encrypted. `agents` is as `NO_PROXY`.
bool keeps_secrets(const HttpUrl& url, std::string_view agents = {});

/// For a service that was asked for credentials. Its message is left out, since it may quote a
/// token.
[[noreturn]] void throw_no_credentials(std::string_view source, const HttpUrl& url, unsigned status,
                                       std::string_view code, bool may_pass);

}  // namespace aofkit
