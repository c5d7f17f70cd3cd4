#pragma once

#include <aofkit/archive/store/backend/aws_replies.h>

namespace aofkit {

/// Adds the headers of Signature Version 4. All headers that are there are signed, and `host` and
/// `x-amz-content-sha256` must be among them.
void sign_request(HttpRequest& request, const AwsCredentials& credentials,
                  const std::string& region, std::string_view service, Instant now);

}  // namespace aofkit
