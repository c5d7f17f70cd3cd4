#include <algorithm>
#include <array>

#include <aofkit/archive/store/backend/s3_refusals.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

using namespace std::chrono_literals;

std::string without_keys(std::string text, const AwsCredentials& credentials) {
  return without_secrets(std::move(text), {credentials.secret, credentials.session_token});
}

/// A 401 or 403 that names no wrong key or token by its code.
Refusal denial_in(const AwsFault& fault, const std::string& said, const S3Attempt& tried) {
  const std::string message = lower_case(fault.message);
  const std::string& source = tried.credentials.source;
  // As Garage words them.
  if (contains(message, "no such key") || contains(message, "invalid signature")) {
    return {fmt::format("the store does not accept the key from {} ({})", source, said),
            "check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or the profile",
            Retry::once_with_new_credentials};
  }
  if (fault.code.empty()) {
    return {fmt::format("the answer is {}, and not in S3's form", said),
            "check AWS_ENDPOINT_URL, and any proxy or firewall on the way", Retry::briefly};
  }
  if (fault.code != "AccessDenied" && fault.code != "Forbidden") {
    return {"the store refuses: " + said, "", Retry::once_with_new_credentials};
  }
  return {fmt::format("the key from {} has no permission for this ({})", source, said),
          fmt::format("allow it {} in the bucket's or the user's policy", tried.permission),
          Retry::once_with_new_credentials};
}

}  // namespace

bool may_pass(const HttpReply& reply) {
  const std::string code = parse_fault(reply.body).code;
  constexpr std::array kCodes{"SlowDown",
                              "RequestTimeout",
                              "RequestTimeoutException",
                              "InternalError",
                              "OperationAborted",
                              "BadDigest",
                              "IncompleteBody",
                              "RequestLimitExceeded",
                              "TooManyRequestsException",
                              "BandwidthLimitExceeded",
                              "PriorRequestNotComplete",
                              "XAmzContentSHA256Mismatch"};
  return (reply.status >= 500 && reply.status != 501) || reply.status == 429 ||
         reply.status == 408 || contains(code, "Throttl") || std::ranges::count(kCodes, code) > 0;
}

bool says_no_such_object(const HttpReply& reply) {
  return reply.status == 404 && parse_fault(reply.body).code == "NoSuchKey";
}

Refusal refusal_in(const HttpReply& reply, const S3Attempt& tried) {
  const AwsFault fault = parse_fault(reply.body);
  const auto is = [&fault](std::initializer_list<std::string_view> codes) {
    return std::ranges::count(codes, fault.code) > 0;
  };
  const std::string said = without_keys(
      std::string{trimmed(fmt::format("{} {}{}{}", reply.status, fault.code,
                                      fault.message.empty() ? "" : ": ", fault.message))},
      tried.credentials);
  const std::string& source = tried.credentials.source;
  const auto ahead = clock_ahead_of(reply, tried.now);
  const std::string region =
      fault.region.empty() ? reply.header("x-amz-bucket-region") : fault.region;
  const bool names_other_region = !region.empty() && region != tried.region;

  if (is({"RequestTimeTooSkewed"})) return wrong_clock(ahead);
  if (may_pass(reply)) {
    return {"the store answers " + said, "try again later", Retry::yes,
            wait_asked_in(reply, tried.now)};
  }
  if (reply.status == 404 && fault.code.empty()) {
    return {"the answer is a 404 that is not S3's own, as from a proxy",
            "check that AWS_ENDPOINT_URL names an S3 service", Retry::yes};
  }
  if (is({"PermanentRedirect", "AuthorizationHeaderMalformed", "IllegalLocationConstraintException",
          "InvalidRegion"}) ||
      reply.status == 301 || (names_other_region && reply.status < 404)) {
    return {
        fmt::format("the bucket {} is not in the region {} ({})", tried.bucket, tried.region, said),
        names_other_region ? "set AWS_REGION=" + shell_word(region.substr(0, 60))
                           : "set AWS_REGION to the bucket's region"};
  }
  if (reply.status / 100 == 3) {
    const std::string target = reply.header("location");
    return {fmt::format("the store redirects to {} ({}), and a signed request cannot follow",
                        without_keys(target.substr(0, target.find('?')), tried.credentials), said),
            "set AWS_REGION to the bucket's region, or AWS_ENDPOINT_URL to that host",
            Retry::briefly};
  }
  if (is({"InvalidObjectState"})) {
    return {.cause = "it is in a storage class that cannot be read at once (InvalidObjectState)",
            .advice = "bring its generation's objects back with aws s3api restore-object",
            .is_cold = true};
  }
  if (fault.code.starts_with("KMS") || (reply.status == 403 && contains(fault.message, "kms:"))) {
    return {fmt::format("the bucket's KMS key cannot be used ({})", said),
            "check that the key is enabled, and allow kms:GenerateDataKey and kms:Decrypt on it"};
  }
  if (is({"NoSuchBucket"})) {
    return {fmt::format("there is no bucket {} (NoSuchBucket)", tried.bucket),
            "check its name and AWS_ENDPOINT_URL, or create it; aofkit creates no bucket"};
  }
  if (is({"InvalidAccessKeyId"})) {
    return {
        fmt::format("the store does not know the access key from {} (InvalidAccessKeyId)", source),
        "check AWS_ACCESS_KEY_ID or the profile, and AWS_ENDPOINT_URL",
        Retry::once_with_new_credentials};
  }
  if (is({"SignatureDoesNotMatch"})) {
    return {
        fmt::format("the secret key from {} is wrong for its access key (SignatureDoesNotMatch)",
                    source),
        "check AWS_SECRET_ACCESS_KEY or the profile", Retry::once_with_new_credentials};
  }
  if (is({"ExpiredToken", "InvalidToken", "TokenRefreshRequired"})) {
    return {
        fmt::format("the session token from {} has expired or is wrong ({})", source, fault.code),
        "get new credentials, and check AWS_SESSION_TOKEN", Retry::once_with_new_credentials};
  }
  // Some look-alikes say no more than "denied" of a wrong clock.
  if (reply.status == 403 && ahead && std::chrono::abs(*ahead) > 15min) return wrong_clock(ahead);
  if (reply.status == 403 || reply.status == 401) return denial_in(fault, said, tried);
  return {"the store answers " + said,
          fault.code.empty()
              ? "check that AWS_ENDPOINT_URL names an S3 service, with the right scheme"
              : ""};
}

}  // namespace aofkit
