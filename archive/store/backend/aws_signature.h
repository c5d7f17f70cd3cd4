#pragma once

#include <aofkit/archive/store/backend/aws_replies.h>
#include <aofkit/archive/store/backend/http_client.h>

namespace aofkit {

/// Adds the headers of Signature Version 4 for S3. All headers that are there are signed, and
/// `host` and `x-amz-content-sha256` must be among them.
void sign_request(HttpRequest& request, const AwsCredentials& credentials,
                  const std::string& region, Instant now);

}  // namespace aofkit
