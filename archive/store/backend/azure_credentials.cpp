#include <array>
#include <ctime>

#include <aofkit/archive/store/backend/azure_credentials.h>
#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/core/format.h>
#include <aofkit/core/json.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

constexpr const char* kConnectionString = "AZURE_STORAGE_CONNECTION_STRING";
constexpr const char* kStorageResource = "https://storage.azure.com/";

using AzureFields = std::map<std::string, std::string>;

/// Azure's tools and libraries each have their own name for a setting.
std::optional<std::string> first_in_environment(std::initializer_list<const char*> names) {
  for (const char* const name : names) {
    if (auto value = secret_in_environment(name)) return value;
  }
  return std::nullopt;
}

/// The portal and `az` print a secret in quotes.
std::string_view unquoted(std::string_view text) {
  const bool is_quoted =
      text.size() > 1 && text.front() == text.back() && contains("\"'", text.substr(0, 1));
  return is_quoted ? text.substr(1, text.size() - 2) : text;
}

/// By names in lower case. Empty if there is no connection string.
AzureFields connection_fields() {
  const std::string text = secret_in_environment(kConnectionString).value_or("");
  AzureFields fields;
  for (const std::string_view field : split(unquoted(text), ';')) {
    if (trimmed(field).empty()) continue;
    const std::size_t equals = field.find('=');
    if (equals == std::string_view::npos) {
      throw Error(ErrorKind::usage,
                  fmt::format("{} must be NAME=VALUE pairs, with semicolons", kConnectionString));
    }
    fields[lower_case(trimmed(field.substr(0, equals)))] = trimmed(field.substr(equals + 1));
  }
  if (fields.contains("usedevelopmentstorage")) {
    // The emulator's account, which Microsoft publishes.
    fields.insert({{"accountname", "devstoreaccount1"},
                   {"accountkey",
                    "Eby8vdM02xNOcqFlqUwJPLlmEtlCDXJ1OUzFT50uSRZ6IFsuFq2UVErCz4I6tq/K1SZFPTOtr/"
                    "KBHBeksoGMGw=="},
                   {"blobendpoint", "http://127.0.0.1:10000/devstoreaccount1"}});
  }
  return fields;
}

std::optional<std::string> field_of(const AzureFields& fields, const std::string& name) {
  return fields.contains(name) ? std::optional{fields.at(name)} : std::nullopt;
}

std::optional<AzureCredentials> key_or_sas(const AzureAccount& account,
                                           const std::optional<std::string>& key,
                                           const std::optional<std::string>& sas,
                                           const char* source) {
  if (key && (account.name.empty() || !bytes_of_base64(unquoted(*key)))) {
    throw Error(ErrorKind::usage,
                account.name.empty()
                    ? "a shared key needs the account's name, in AZURE_STORAGE_ACCOUNT"
                    : fmt::format("the account key from {} is not base64", source));
  }
  if (key) return {{AzureCredentials::Kind::shared_key, std::string{unquoted(*key)}, source}};
  if (!sas) return std::nullopt;
  const std::string_view query = unquoted(*sas);
  return {{AzureCredentials::Kind::sas, std::string{query.substr(query.find('?') + 1)}, source}};
}

AzureCredentials token_from(const HttpUrl& url, const HttpRequest& request, const char* source,
                            const StoreAccess& access) {
  const HttpReply reply = HttpClient{url, AzureAccount::trust(), access}.send(request);
  const auto object = nlohmann::json::parse(reply.body, nullptr, false);
  const auto text = [&object](const char* name) -> std::string {
    if (!object.contains(name)) return "";
    return object[name].is_number()
               ? object[name].dump()
               : (object[name].is_string() ? object[name].get<std::string>() : "");
  };
  if (!reply.is_ok() || text("access_token").empty()) {
    // Instance metadata answers 404 and 410 while it is being updated.
    const bool may_pass = reply.is_ok() || reply.status >= 500 || reply.status == 429 ||
                          reply.status == 404 || reply.status == 410;
    throw_no_credentials(source, url, reply.status, text("error"), may_pass);
  }
  AzureCredentials token{AzureCredentials::Kind::token, text("access_token"), source};
  if (const auto time = parse_number<std::uint32_t>(text("expires_on"))) {
    token.expires = unix_time(*time);
  } else if (const auto left = parse_number<std::uint32_t>(text("expires_in"))) {
    token.expires = wall_clock().now() + std::chrono::seconds{*left};
  }
  return token;
}

HttpUrl url_for_secrets(const std::string& text, const char* setting,
                        std::string_view agents = {}) {
  HttpUrl url = exact_url(text, setting);
  if (keeps_secrets(url, agents)) return url;
  throw Error(ErrorKind::usage, fmt::format("{} must be https://, or name this host", setting));
}

AzureCredentials by_workload_identity(const Path& token_file, const StoreAccess& access) {
  const auto client = environment_value("AZURE_CLIENT_ID");
  const auto tenant = environment_value("AZURE_TENANT_ID");
  if (!client || !tenant) {
    throw Error(ErrorKind::usage,
                "AZURE_FEDERATED_TOKEN_FILE needs AZURE_CLIENT_ID and AZURE_TENANT_ID");
  }
  const HttpUrl url = url_for_secrets(
      environment_value("AZURE_AUTHORITY_HOST").value_or("https://login.microsoftonline.com"),
      "AZURE_AUTHORITY_HOST");
  const AzureFields fields{
      {"client_id", *client},
      {"scope", std::string{kStorageResource} + ".default"},
      {"grant_type", "client_credentials"},
      {"client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"},
      {"client_assertion", token_in(token_file)}};
  const std::string form = HttpRequest{.query = fields}.query_text();
  return token_from(
      url,
      {.method = "POST",
       .path = fmt::format("{}{}{}/oauth2/v2.0/token", url.path, url.path.ends_with('/') ? "" : "/",
                           percent_encoded(*tenant)),
       .headers = {{"content-type", "application/x-www-form-urlencoded"}},
       .body = form},
      "workload identity", access);
}

std::optional<AzureCredentials> by_managed_identity(const StoreAccess& access) {
  HttpRequest request{.query = {{"resource", kStorageResource}}};
  if (const auto client = environment_value("AZURE_CLIENT_ID")) {
    request.query["client_id"] = *client;
  }
  const auto agent = environment_value("IDENTITY_ENDPOINT");
  if (const auto header = environment_value("IDENTITY_HEADER"); agent && header) {
    const HttpUrl url =
        url_for_secrets(*agent, "IDENTITY_ENDPOINT", "169.254.0.0/16,172.16.0.0/12");
    if (!url.path.empty()) request.path = url.path;
    request.query["api-version"] = "2019-08-01";
    request.headers["x-identity-header"] = *header;
    return token_from(url, request, "managed identity", access);
  }
  if (!access.asks_instance_metadata) return std::nullopt;
  constexpr const char* kSetting = "AZURE_POD_IDENTITY_AUTHORITY_HOST";
  const HttpUrl url =
      HttpUrl::parse(environment_value(kSetting).value_or("http://169.254.169.254"), kSetting);
  request.path = url.path + "/metadata/identity/oauth2/token";
  request.query["api-version"] = "2018-02-01";
  request.headers["metadata"] = "true";
  return token_from(url, request, "instance metadata", access);
}

std::string http_date_of(Instant now) {
  const std::time_t seconds = unix_seconds(second_of(now));
  std::tm fields{};
  ::gmtime_r(&seconds, &fields);
  std::array<char, 64> text{};
  return {text.data(),
          std::strftime(text.data(), text.size(), "%a, %d %b %Y %H:%M:%S GMT", &fields)};
}

std::string text_to_sign(const HttpRequest& request, const std::string& account) {
  const auto header = [&request](const char* name) {
    return field_of(request.headers, name).value_or("");
  };
  // The empty lines stand for standard headers that no request here has.
  std::string text = fmt::format("{}\n\n\n{}\n{}\n{}\n\n\n\n\n\n\n", request.method,
                                 request.body.empty() ? "" : std::to_string(request.body.size()),
                                 header("content-md5"), header("content-type"));
  for (const auto& [name, value] : request.headers) {
    if (name.starts_with("x-ms-")) text += fmt::format("{}:{}\n", name, value);
  }
  text += '/' + account + request.path;
  for (const auto& [name, value] : request.query) text += fmt::format("\n{}:{}", name, value);
  return text;
}

}  // namespace

AzureAccount AzureAccount::from_environment() {
  const AzureFields fields = connection_fields();
  const auto name = fields.contains("accountname")
                        ? fields.at("accountname")
                        : first_in_environment({"AZURE_STORAGE_ACCOUNT",
                                                "AZURE_STORAGE_ACCOUNT_NAME", "AZURE_ACCOUNT_NAME"})
                              .value_or("");
  if (percent_encoded(name) != name || contains(name, ".")) {
    throw Error(ErrorKind::usage, "AZURE_STORAGE_ACCOUNT takes only the account's name");
  }
  if (const auto url = field_of(fields, "blobendpoint")) {
    return {name, HttpUrl::parse(*url, "BlobEndpoint")};
  }
  if (const auto url = first_in_environment(
          {kAzureEndpointSetting, "AZURE_STORAGE_BLOB_ENDPOINT", "AZURE_STORAGE_ENDPOINT"})) {
    return {name, HttpUrl::parse(*url, kAzureEndpointSetting)};
  }
  if (name.empty()) {
    throw Error(ErrorKind::usage, "no Azure storage account is given",
                {.advice = fmt::format("set AZURE_STORAGE_ACCOUNT, or {}", kConnectionString)});
  }
  return {name,
          HttpUrl::parse(
              fmt::format("{}://{}.blob.{}",
                          field_of(fields, "defaultendpointsprotocol").value_or("https"), name,
                          field_of(fields, "endpointsuffix").value_or("core.windows.net")),
              kConnectionString)};
}

AzureCredentials find_azure_credentials(const AzureAccount& account, const StoreAccess& access) {
  const AzureFields fields = connection_fields();
  auto found = key_or_sas(account, field_of(fields, "accountkey"),
                          field_of(fields, "sharedaccesssignature"), "the connection string");
  if (!found) {
    found = key_or_sas(account,
                       first_in_environment(
                           {"AZURE_STORAGE_KEY", "AZURE_STORAGE_ACCOUNT_KEY", "AZURE_ACCOUNT_KEY"}),
                       first_in_environment({"AZURE_STORAGE_SAS_TOKEN", "AZURE_ACCOUNT_SAS"}),
                       "the environment");
  }
  if (found) return *found;
  if (!keeps_secrets(account.blobs)) {
    throw Error(
        ErrorKind::usage,
        "there is no key and no SAS for Azure, and an identity's token is sent only over https://");
  }
  if (const auto file = environment_value("AZURE_FEDERATED_TOKEN_FILE")) {
    return by_workload_identity(*file, access);
  }
  if (auto token = by_managed_identity(access)) return *token;
  throw Error(
      ErrorKind::usage, "there are no credentials for Azure",
      {.advice = fmt::format(
           "set AZURE_STORAGE_KEY, AZURE_STORAGE_SAS_TOKEN or {}; for the managed identity of a "
           "virtual machine add --instance-metadata",
           kConnectionString)});
}

void sign_for_azure(HttpRequest& request, const AzureAccount& account,
                    const AzureCredentials& credentials, Instant now) {
  request.headers["x-ms-date"] = http_date_of(now);
  if (credentials.kind == AzureCredentials::Kind::token) {
    request.headers["authorization"] = "Bearer " + credentials.secret;
  } else if (credentials.kind == AzureCredentials::Kind::shared_key) {
    const std::string signature = hmac_sha256(bytes_of_base64(credentials.secret).value(),
                                              text_to_sign(request, account.name));
    request.headers["authorization"] =
        fmt::format("SharedKey {}:{}", account.name, base64_of(signature));
  } else {
    for (const std::string_view field : split(credentials.secret, '&')) {
      const std::size_t equals = field.find('=');
      if (equals == std::string_view::npos) continue;
      request.query.emplace(field.substr(0, equals), percent_decoded(field.substr(equals + 1)));
    }
  }
}

}  // namespace aofkit
