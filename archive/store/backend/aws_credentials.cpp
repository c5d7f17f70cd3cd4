#include <aofkit/aofdir/io/clock.h>
#include <aofkit/aofdir/io/files.h>
#include <aofkit/aofdir/server/endpoint.h>
#include <aofkit/archive/store/backend/aws_credentials.h>
#include <aofkit/archive/store/backend/s3_refusals.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

std::string token_in(const Path& file) {
  try {
    return std::string{trimmed(read_small_file(local_file_system(), file, 64 * kKiB))};
  } catch (const Error& error) {
    throw Error(ErrorKind::failed,
                fmt::format("the token for credentials cannot be read: {}", error.what()));
  }
}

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

/// Or the first line of the file that NAME_FILE names.
std::optional<std::string> secret_in_environment(const std::string& name) {
  if (auto value = environment_value(name.c_str())) return value;
  const auto file = environment_value((name + "_FILE").c_str());
  return file ? std::optional{std::string{trimmed(read_password(*file))}} : std::nullopt;
}

/// An agent may know its path only with the slash at the end.
HttpUrl exact_url(const std::string& text, std::string_view setting) {
  HttpUrl url = HttpUrl::parse(text, setting);
  if (text.ends_with('/')) url.path += '/';
  return url;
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
  if (!url.is_secure && url.host != "localhost" &&
      !is_exempt_from_proxy(url,
                            "127.0.0.0/8,169.254.170.2/32,169.254.170.23/32,::1,fd00:ec2::23")) {
    throw Error(ErrorKind::usage,
                "AWS_CONTAINER_CREDENTIALS_FULL_URI must be https://, or name this host or the "
                "container agent");
  }
  return url;
}

}  // namespace

AwsCredentials CredentialSource::current() {
  const std::scoped_lock lock{mutex_};
  const Instant now = wall_clock().now();
  if (held_ && now < renew_at_) return *held_;
  try {
    held_ = find();
  } catch (const Error&) {
    // Those at hand serve for as long as they last.
    if (!held_ || !held_->expires || now >= *held_->expires) throw;
  }
  // A file of keys may be replaced too.
  renew_at_ = now + (held_->expires ? (*held_->expires - now) / 2 : 5min);
  return *held_;
}

void CredentialSource::forget() {
  const std::scoped_lock lock{mutex_};
  held_.reset();
}

AwsCredentials CredentialSource::find() const {
  if (auto found = written_down(secret_in_environment("AWS_ACCESS_KEY_ID"),
                                secret_in_environment("AWS_SECRET_ACCESS_KEY"),
                                secret_in_environment("AWS_SESSION_TOKEN"), "the environment")) {
    return *found;
  }
  const AwsProfile profile = read_aws_profile();
  const auto in_profile = [&profile](const std::string& key) {
    return profile.contains(key) ? std::optional{profile.at(key)} : std::nullopt;
  };
  if (const auto file =
          aws_setting("AWS_WEB_IDENTITY_TOKEN_FILE", profile, "web_identity_token_file")) {
    return by_web_identity(*file, profile);
  }
  for (const std::string key : {"role_arn", "sso_session", "sso_start_url", "credential_process"}) {
    if (!profile.contains(key) || (key != "role_arn" && profile.contains("aws_access_key_id"))) {
      continue;
    }
    throw Error(ErrorKind::usage,
                fmt::format("the AWS profile uses {}, which aofkit does not follow", key),
                {.advice = "eval \"$(aws configure export-credentials --format env)\""});
  }
  if (auto found =
          written_down(in_profile("aws_access_key_id"), in_profile("aws_secret_access_key"),
                       in_profile("aws_session_token"), "the AWS profile")) {
    return *found;
  }
  if (const auto url = container_url()) return from_container(*url);
  if (access_.asks_instance_metadata) return from_instance();
  throw Error(ErrorKind::usage, "there are no credentials for S3",
              {.advice = "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE; for the "
                         "role of an EC2 instance add --instance-metadata"});
}

std::string CredentialSource::ask(const HttpUrl& url, const HttpRequest& request,
                                  std::string_view source) const {
  HttpReply reply = HttpClient{url, settings_.authorities, access_}.send(request);
  if (reply.is_ok()) return std::move(reply.body);
  // The message is left out, since it may quote the token.
  const std::string code = parse_fault(reply.body).code.substr(0, 60);
  const bool is_passing = may_pass(reply) || code == "IDPCommunicationError";
  throw Error(is_passing ? ErrorKind::failed : ErrorKind::refused,
              fmt::format("{} at {} gives no credentials: {}", source, url.label(),
                          trimmed(fmt::format("{} {}", reply.status, printable(code)))),
              {.advice = "check the role, and that it trusts this token"});
}

AwsCredentials CredentialSource::by_web_identity(const Path& token_file,
                                                 const AwsProfile& profile) const {
  const auto role = aws_setting("AWS_ROLE_ARN", profile, "role_arn");
  if (!role) {
    throw Error(ErrorKind::usage, "AWS_WEB_IDENTITY_TOKEN_FILE is set, but AWS_ROLE_ARN is not");
  }
  const std::string form = HttpRequest{
      .query = {
          {"Action", "AssumeRoleWithWebIdentity"},
          {"Version", "2011-06-15"},
          {"RoleArn", *role},
          {"RoleSessionName",
           aws_setting("AWS_ROLE_SESSION_NAME", profile, "role_session_name").value_or("aofkit")},
          {"WebIdentityToken",
           token_in(
               token_file)}}}.query_text();
  constexpr std::string_view kSource = "the web identity service";
  const HttpRequest request{.method = "POST",
                            .path = settings_.sts.path + '/',
                            .headers = {{"content-type", "application/x-www-form-urlencoded"}},
                            .body = form};
  return required(parse_assumed_role(ask(settings_.sts, request, kSource)), kSource);
}

AwsCredentials CredentialSource::from_container(const HttpUrl& url) const {
  constexpr std::string_view kSource = "the container's agent";
  HttpRequest request{.path = url.path.empty() ? "/" : url.path};
  const auto file = environment_value("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE");
  if (const auto token =
          file ? token_in(*file) : environment_value("AWS_CONTAINER_AUTHORIZATION_TOKEN")) {
    request.headers["authorization"] = *token;
  }
  return required(parse_json_credentials(ask(url, request, kSource)), kSource);
}

AwsCredentials CredentialSource::from_instance() const {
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

}  // namespace aofkit
