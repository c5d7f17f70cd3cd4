#pragma once

// What the environment, ~/.aws/config and ~/.aws/credentials say, in that order of rank.

#include <map>

#include <aofkit/archive/store/backend/http_client.h>
#include <aofkit/core/units.h>

namespace aofkit {

using AwsProfile = std::map<std::string, std::string>;

/// The settings of one section of such a file; nothing if it has none of that title. Those that are
/// indented below another, such as `s3`, come as `s3.NAME`.
std::optional<AwsProfile> section_of(std::string_view bytes, std::string_view title);

/// Read anew at each call. Throws a usage Error if `AWS_PROFILE` names one that is in neither file.
AwsProfile read_aws_profile();
/// The same for the one of this name, which `setting` gives.
AwsProfile read_aws_profile(const std::string& name, std::string_view setting);

/// The variable, or else the profile's key.
std::optional<std::string> aws_setting(const char* variable, const AwsProfile& profile,
                                       const std::string& key);

struct AwsSettings {
  std::string region;
  Path authorities;  ///< Empty for the system's.
  HttpUrl s3;
  HttpUrl sts;
  bool has_bucket_in_host = false;

  static AwsSettings for_bucket(const std::string& bucket);

  [[nodiscard]] HttpTrust trust() const {
    return {authorities, "AWS_CA_BUNDLE", "AWS_ENDPOINT_URL"};
  }
};

}  // namespace aofkit
