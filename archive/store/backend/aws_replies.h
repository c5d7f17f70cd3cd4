#pragma once

// The XML and the times in answers of S3 and STS. None of it is trusted.

#include <aofkit/archive/store/backend/http_store.h>

namespace aofkit {

struct AwsFault {
  std::string code;  ///< Empty if the body is no error document.
  std::string message;
  std::string region;  ///< The right one, if it is said.
  std::string key;     ///< Of a delete that failed.
};

struct AwsCredentials {
  std::string key_id;
  std::string secret;
  std::string session_token;
  std::optional<Instant> expires;
  std::string source;  ///< Where they came from, to be printed.
};

// Each gives nothing for a document that is cut short, or of another kind.
std::optional<ListingPage> parse_listing(std::string_view xml);
std::optional<std::vector<AwsFault>> parse_failed_deletes(std::string_view xml);
std::optional<AwsCredentials> parse_assumed_role(
    std::string_view xml, const std::string& action = "AssumeRoleWithWebIdentity");
std::optional<AwsCredentials> parse_json_credentials(std::string_view json);

AwsFault parse_fault(std::string_view xml);

std::string delete_request_for(std::span<const std::string> keys);

}  // namespace aofkit
