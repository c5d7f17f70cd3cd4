#pragma once

// Where an Azure storage account is, and how to sign in to it, as the environment says.

#include <aofkit/archive/store/backend/credentials.h>

namespace aofkit {

inline constexpr const char* kAzureEndpointSetting = "AZURE_STORAGE_SERVICE_ENDPOINT";

struct AzureAccount {
  std::string name;  ///< Only a shared key needs it.
  HttpUrl blobs;

  /// Throws a usage Error if none is given.
  static AzureAccount from_environment();
  [[nodiscard]] static HttpTrust trust() { return {{}, "SSL_CERT_FILE", kAzureEndpointSetting}; }
};

struct AzureCredentials {
  enum class Kind { shared_key, sas, token };

  Kind kind = Kind::token;
  std::string secret;  ///< As it was given.
  std::string source;  ///< Where they came from, to be printed.
  std::optional<Instant> expires;
};

/// From a connection string, a key or a SAS; by workload identity; or by managed identity, from the
/// platform's agent or, if that is allowed, from instance metadata.
AzureCredentials find_azure_credentials(const AzureAccount& account, const StoreAccess& access);

/// Adds its date, and the header or the query that lets it in.
void sign_for_azure(HttpRequest& request, const AzureAccount& account,
                    const AzureCredentials& credentials, Instant now);

}  // namespace aofkit
