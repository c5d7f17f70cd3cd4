#include <boost/filesystem/operations.hpp>

#include <aofkit/aofdir/server/child_process.h>
#include <aofkit/archive/store/backend/aws_credentials.h>
#include <aofkit/archive/store/backend/aws_signature.h>
#include <aofkit/archive/store/backend/s3_refusals.h>
#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

AwsCredentials required(std::optional<AwsCredentials> credentials, std::string_view source) {
  if (!credentials) {
    throw Error(ErrorKind::failed, fmt::format("the answer of {} holds no credentials", source));
  }
  credentials->source = source;
  return *credentials;
}

std::optional<AwsCredentials> written_down(const std::optional<std::string>& key_id,
                                           const std::optional<std::string>& secret,
                                           const std::optional<std::string>& token,
                                           std::string_view source) {
  if (key_id.has_value() != secret.has_value()) {
    throw Error(
        ErrorKind::usage,
        fmt::format("{} has only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY", source));
  }
  if (!key_id) return std::nullopt;
  return AwsCredentials{*key_id, *secret, token.value_or(""), std::nullopt, std::string{source}};
}

std::optional<HttpUrl> container_url() {
  if (const auto path = environment_value("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI")) {
    return exact_url("http://169.254.170.2/" + path->substr(path->starts_with('/') ? 1 : 0),
                     "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI");
  }
  const auto text = environment_value("AWS_CONTAINER_CREDENTIALS_FULL_URI");
  if (!text) return std::nullopt;
  HttpUrl url = exact_url(*text, "AWS_CONTAINER_CREDENTIALS_FULL_URI");
  // The token and the keys would cross a network in the clear.
  if (!keeps_secrets(url, "169.254.170.2/32,169.254.170.23/32,fd00:ec2::23")) {
    throw Error(ErrorKind::usage,
                "AWS_CONTAINER_CREDENTIALS_FULL_URI must be https://, or name this host or the "
                "container agent");
  }
  return url;
}

std::optional<std::string> value_in(const AwsProfile& profile, const std::string& key) {
  return profile.contains(key) ? std::optional{profile.at(key)} : std::nullopt;
}

std::optional<AwsCredentials> keys_in_environment() {
  return written_down(secret_in_environment("AWS_ACCESS_KEY_ID"),
                      secret_in_environment("AWS_SECRET_ACCESS_KEY"),
                      secret_in_environment("AWS_SESSION_TOKEN"), "the environment");
}

std::optional<AwsCredentials> keys_in(const AwsProfile& profile) {
  return written_down(value_in(profile, "aws_access_key_id"),
                      value_in(profile, "aws_secret_access_key"),
                      value_in(profile, "aws_session_token"), "the AWS profile");
}

[[noreturn]] void reject_profile(std::string_view key) {
  throw Error(ErrorKind::usage,
              fmt::format("the AWS profile uses {}, which aofkit does not follow", key),
              {.advice = "set its credential_process to: aws configure export-credentials "
                         "--profile ANOTHER"});
}

class AwsCredentialFinder {
 public:
  AwsCredentialFinder(const AwsSettings& settings, const StoreAccess& access)
      : settings_(settings), access_(access) {}

  [[nodiscard]] AwsCredentials find() const {
    const auto in_environment = keys_in_environment();
    const AwsProfile profile = read_aws_profile();
    const bool lends_them =
        profile.contains("role_arn") && value_in(profile, "credential_source") == "Environment";
    if (in_environment && !lends_them) return *in_environment;
    if (const auto file = environment_value("AWS_WEB_IDENTITY_TOKEN_FILE");
        file && !profile.contains("source_profile") && !lends_them) {
      return by_web_identity(*file, aws_setting("AWS_ROLE_ARN", profile, "role_arn"), profile);
    }
    if (auto found = by_profile(profile, 0)) return *found;
    if (const auto url = container_url()) return from_container(*url);
    if (access_.asks_instance_metadata) return from_instance();
    throw Error(
        ErrorKind::usage, "there are no credentials for S3",
        {.advice = "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE; for the "
                   "role of an EC2 instance add --instance-metadata"});
  }

 private:
  /// `depth` counts the profiles whose source it is. A source's own keys come before its role.
  [[nodiscard]] std::optional<AwsCredentials> by_profile(const AwsProfile& profile,
                                                         int depth) const {
    auto keys = keys_in(profile);
    if (keys && depth > 0) return keys;
    if (const auto file = value_in(profile, "web_identity_token_file")) {
      return by_web_identity(*file, aws_setting("AWS_ROLE_ARN", profile, "role_arn"), profile);
    }
    if (profile.contains("role_arn")) return by_role(profile, source_of(profile, depth));
    if (keys) return keys;
    if (const auto command = value_in(profile, "credential_process")) return by_process(*command);
    for (const char* const key : {"sso_session", "sso_start_url"}) {
      if (profile.contains(key)) reject_profile(key);
    }
    return std::nullopt;
  }

  [[nodiscard]] AwsCredentials source_of(const AwsProfile& profile, int depth) const {
    constexpr int kLongestChain = 8;
    if (profile.contains("mfa_serial")) reject_profile("mfa_serial");
    if (depth == kLongestChain) {
      throw Error(ErrorKind::usage,
                  "the AWS profiles name each other as source_profile in a circle");
    }
    const auto kind = value_in(profile, "credential_source");
    std::optional<AwsCredentials> source;
    if (const auto name = value_in(profile, "source_profile")) {
      source = by_profile(read_aws_profile(*name, "source_profile"), depth + 1);
    } else if (kind == "Environment") {
      source = keys_in_environment();
    } else if (const auto url = kind == "EcsContainer" ? container_url() : std::nullopt) {
      source = from_container(*url);
    } else if (kind == "Ec2InstanceMetadata" && access_.asks_instance_metadata) {
      source = from_instance();
    }
    if (source) return *source;
    throw Error(
        ErrorKind::usage, "the AWS profile has a role_arn, and no credentials to assume it with",
        {.advice = "check its source_profile or credential_source; Ec2InstanceMetadata needs "
                   "--instance-metadata"});
  }

  /// The body of the answer. Throws if that is a refusal.
  [[nodiscard]] std::string ask(const HttpUrl& url, const HttpRequest& request,
                                std::string_view source) const {
    HttpReply reply = HttpClient{url, settings_.trust(), access_}.send(request);
    if (reply.is_ok()) return std::move(reply.body);
    const std::string code = parse_fault(reply.body).code;
    throw_no_credentials(source, url, reply.status, code,
                         may_pass(reply) || code == "IDPCommunicationError");
  }

  [[nodiscard]] AwsCredentials ask_sts(const std::string& action,
                                       std::map<std::string, std::string> fields,
                                       const AwsProfile& profile, const AwsCredentials* signer,
                                       std::string_view source) const {
    fields.insert(
        {{"Action", action},
         {"Version", "2011-06-15"},
         {"RoleSessionName",
          aws_setting("AWS_ROLE_SESSION_NAME", profile, "role_session_name").value_or("aofkit")}});
    if (const auto seconds = value_in(profile, "duration_seconds")) {
      fields["DurationSeconds"] = *seconds;
    }
    const std::string form = HttpRequest{.query = std::move(fields)}.query_text();
    HttpRequest request{.method = "POST",
                        .path = settings_.sts.path + '/',
                        .headers = {{"content-type", "application/x-www-form-urlencoded"}},
                        .body = form};
    if (signer != nullptr) {
      request.headers["host"] = settings_.sts.authority();
      request.headers["x-amz-content-sha256"] = hex_of(sha256(form));
      sign_request(request, *signer, settings_.region, "sts", wall_clock().now());
    }
    return required(parse_assumed_role(ask(settings_.sts, request, source), action), source);
  }

  [[nodiscard]] AwsCredentials by_web_identity(const Path& token_file,
                                               const std::optional<std::string>& role,
                                               const AwsProfile& profile) const {
    if (!role) {
      throw Error(ErrorKind::usage, "AWS_WEB_IDENTITY_TOKEN_FILE is set, but AWS_ROLE_ARN is not");
    }
    return ask_sts("AssumeRoleWithWebIdentity",
                   {{"RoleArn", *role}, {"WebIdentityToken", token_in(token_file)}}, profile,
                   nullptr, "the web identity service");
  }

  [[nodiscard]] AwsCredentials by_role(const AwsProfile& profile,
                                       const AwsCredentials& signer) const {
    std::map<std::string, std::string> fields{{"RoleArn", profile.at("role_arn")}};
    if (const auto id = value_in(profile, "external_id")) fields["ExternalId"] = *id;
    return ask_sts("AssumeRole", std::move(fields), profile, &signer, "the role's token service");
  }

  /// Nothing that it prints is shown, since that may hold a secret.
  [[nodiscard]] AwsCredentials by_process(const std::string& command) const {
    constexpr std::string_view kSource = "the profile's credential_process";
    const ProgramOutput output =
        output_of("/bin/sh", {"-c", "exec </dev/null 2>/dev/null; " + command},
                  boost::filesystem::current_path(), 64 * kKiB,
                  [this](ByteCount /*done*/, ByteCount /*total*/) { access_.keep_going(); });
    const auto found = parse_json_credentials(output.text);
    if (output.has_succeeded && found) return required(found, kSource);
    throw Error(ErrorKind::refused,
                fmt::format("{} {}", kSource,
                            output.has_succeeded ? "prints no credentials" : "has failed"),
                {.advice = "run its command yourself, as the same user"});
  }

  [[nodiscard]] AwsCredentials from_container(const HttpUrl& url) const {
    constexpr std::string_view kSource = "the container's agent";
    HttpRequest request{.path = url.path.empty() ? "/" : url.path};
    const auto file = environment_value("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE");
    if (const auto token =
            file ? token_in(*file) : environment_value("AWS_CONTAINER_AUTHORIZATION_TOKEN")) {
      request.headers["authorization"] = *token;
    }
    return required(parse_json_credentials(ask(url, request, kSource)), kSource);
  }

  [[nodiscard]] AwsCredentials from_instance() const {
    constexpr std::string_view kSource = "instance metadata";
    const HttpUrl url = HttpUrl::parse(
        environment_value("AWS_EC2_METADATA_SERVICE_ENDPOINT").value_or("http://169.254.169.254"),
        "AWS_EC2_METADATA_SERVICE_ENDPOINT");
    const std::string token = ask(url,
                                  {.method = "PUT",
                                   .path = "/latest/api/token",
                                   .headers = {{"x-aws-ec2-metadata-token-ttl-seconds", "60"}}},
                                  kSource);
    HttpRequest request{.path = "/latest/meta-data/iam/security-credentials/",
                        .headers = {{"x-aws-ec2-metadata-token", std::string{trimmed(token)}}}};
    const std::string roles = ask(url, request, kSource);
    request.path += percent_encoded(trimmed(split(roles, '\n').front()));
    return required(parse_json_credentials(ask(url, request, kSource)), kSource);
  }

  const AwsSettings& settings_;
  const StoreAccess& access_;
};

}  // namespace

AwsCredentials find_aws_credentials(const AwsSettings& settings, const StoreAccess& access) {
  return AwsCredentialFinder{settings, access}.find();
}

}  // namespace aofkit
