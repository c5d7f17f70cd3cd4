#pragma once

#include <aofkit/archive/store/backend/aws_replies.h>
#include <aofkit/archive/store/backend/aws_settings.h>
#include <aofkit/archive/store/backend/credentials.h>

namespace aofkit {

/// Finds them as Amazon's own tools do: in the environment, by web identity, by the profile, from a
/// container's agent and, if that is allowed, in instance metadata.
AwsCredentials find_aws_credentials(const AwsSettings& settings, const StoreAccess& access);

}  // namespace aofkit
