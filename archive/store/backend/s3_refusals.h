#pragma once

// What an answer other than success means, and what to do about it.

#include <aofkit/archive/store/backend/aws_replies.h>
#include <aofkit/archive/store/backend/http_client.h>
#include <aofkit/archive/store/backend/retries.h>

namespace aofkit {

struct S3Attempt {
  std::string_view permission;  ///< Such as `s3:PutObject`.
  std::string_view bucket;
  std::string_view region;
  const AwsCredentials& credentials;
  Instant now;
};

Refusal refusal_in(const HttpReply& reply, const S3Attempt& tried);

/// Whether the same request may well get another answer soon.
bool may_pass(const HttpReply& reply);

/// Whether the store itself says that there is no such object. A proxy's 404 says nothing.
bool says_no_such_object(const HttpReply& reply);

}  // namespace aofkit
