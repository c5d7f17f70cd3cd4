#pragma once

#include <aofkit/archive/store/backend/aws_replies.h>
#include <aofkit/archive/store/backend/aws_settings.h>
#include <aofkit/archive/store/backend/http_client.h>

namespace aofkit {

/// Finds credentials as Amazon's own tools do: in the environment, by web identity, in the profile,
/// from a container's agent and, if that is allowed, in instance metadata. Any thread may call.
class CredentialSource {
 public:
  CredentialSource(AwsSettings settings, StoreAccess access)
      : settings_(std::move(settings)), access_(std::move(access)) {}

  /// Renewed well before they run out. Throws a `failed` Error if trying again may help.
  AwsCredentials current();
  /// After a server has turned them down: the next call looks for new ones.
  void forget();

 private:
  [[nodiscard]] AwsCredentials find() const;
  [[nodiscard]] AwsCredentials by_web_identity(const Path& token_file,
                                               const AwsProfile& profile) const;
  [[nodiscard]] AwsCredentials from_container(const HttpUrl& url) const;
  [[nodiscard]] AwsCredentials from_instance() const;
  /// The body of the answer. Throws if that is a refusal.
  [[nodiscard]] std::string ask(const HttpUrl& url, const HttpRequest& request,
                                std::string_view source) const;

  AwsSettings settings_;
  StoreAccess access_;
  std::mutex mutex_;
  std::optional<AwsCredentials> held_;
  Instant renew_at_;
};

}  // namespace aofkit
