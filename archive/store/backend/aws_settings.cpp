#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/store/backend/aws_settings.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>
#include <aofkit/core/text_encoding.h>

namespace aofkit {
namespace {

std::optional<AwsProfile> section_in(const char* variable, const char* name,
                                     std::string_view title) {
  const Path home = environment_value("HOME").value_or("/nonexistent");
  std::string path = environment_value(variable).value_or((home / ".aws" / name).string());
  if (path.starts_with("~/")) path = (home / path.substr(2)).string();
  bool is_there = false;
  // A service often has a HOME that it may not enter.
  const auto failure = failure_of([&] { is_there = is_regular_file(local_file_system(), path); });
  if (failure && failure->context().system != std::errc::permission_denied) throw Error{*failure};
  return is_there ? section_of(read_small_file(local_file_system(), path, kMiB), title)
                  : std::nullopt;
}

std::string amazon_host(std::string_view service, const std::string& region, bool is_fips,
                        bool is_dual_stack) {
  const bool is_s3 = service == "s3";
  const bool is_china = region.starts_with("cn-");
  // There, the plain name of STS is its FIPS one.
  const bool needs_no_suffix = !is_s3 && !is_dual_stack && region.starts_with("us-gov-");
  const std::string name = fmt::format("{}{}", service, is_fips && !needs_no_suffix ? "-fips" : "");
  if (is_dual_stack && !is_s3) {
    return fmt::format("{}.{}.{}", name, region,
                       is_china ? "api.amazonwebservices.com.cn" : "api.aws");
  }
  return fmt::format("{}{}.{}.amazonaws.com{}", name, is_dual_stack ? ".dualstack" : "", region,
                     is_china ? ".cn" : "");
}

std::optional<HttpUrl> endpoint_of(const char* own_variable, const AwsProfile& profile,
                                   const std::string& own_key) {
  for (const char* const variable : {own_variable, "AWS_ENDPOINT_URL"}) {
    if (const auto text = environment_value(variable)) return HttpUrl::parse(*text, variable);
  }
  for (const std::string& key : {own_key, std::string{"endpoint_url"}}) {
    if (profile.contains(key)) return HttpUrl::parse(profile.at(key), "the profile's endpoint_url");
  }
  return std::nullopt;
}

}  // namespace

std::optional<AwsProfile> section_of(std::string_view bytes, std::string_view title) {
  const std::string text = decode_text(bytes).text;
  std::optional<AwsProfile> found;
  bool is_inside = false;
  std::string group;
  for (const std::string_view whole_line : split(text, '\n')) {
    const std::string_view line =
        trimmed(whole_line.substr(0, std::min(whole_line.find(" #"), whole_line.find(" ;"))));
    const std::size_t equals = line.find('=');
    if (line.starts_with('[')) {
      is_inside = split_words(line.substr(1, line.find(']') - 1)) == split_words(title);
      if (is_inside && !found) found.emplace();
      group.clear();
    } else if (is_inside && equals != std::string_view::npos && !line.starts_with('#') &&
               !line.starts_with(';')) {
      const std::string key = lower_case(trimmed(line.substr(0, equals)));
      const std::string_view value = trimmed(line.substr(equals + 1));
      if (whole_line.front() != ' ' && whole_line.front() != '\t') {
        group = value.empty() ? key + '.' : "";
      }
      if (!value.empty()) (*found)[group + key] = value;
    }
  }
  return found;
}

AwsProfile read_aws_profile() {
  const char* const variable =
      environment_value("AWS_PROFILE") ? "AWS_PROFILE" : "AWS_DEFAULT_PROFILE";
  return read_aws_profile(environment_value(variable).value_or("default"), variable);
}

AwsProfile read_aws_profile(const std::string& name, std::string_view setting) {
  const auto secrets = section_in("AWS_SHARED_CREDENTIALS_FILE", "credentials", config_word(name));
  auto config = section_in("AWS_CONFIG_FILE", "config", "profile " + config_word(name));
  if (!config && name == "default") config = section_in("AWS_CONFIG_FILE", "config", name);
  if (!secrets && !config && name != "default") {
    throw Error(
        ErrorKind::usage,
        fmt::format("{} is {}, and neither ~/.aws/config nor ~/.aws/credentials has that profile",
                    setting, config_word(name)));
  }
  AwsProfile profile = secrets.value_or(AwsProfile{});
  profile.merge(config.value_or(AwsProfile{}));
  if (profile.contains("services")) {
    profile.merge(
        section_in("AWS_CONFIG_FILE", "config", "services " + config_word(profile.at("services")))
            .value_or(AwsProfile{}));
  }
  return profile;
}

std::optional<std::string> aws_setting(const char* variable, const AwsProfile& profile,
                                       const std::string& key) {
  if (auto value = environment_value(variable)) return value;
  return profile.contains(key) ? std::optional{profile.at(key)} : std::nullopt;
}

AwsSettings AwsSettings::for_bucket(const std::string& bucket) {
  const AwsProfile profile = read_aws_profile();
  AwsSettings settings{
      .region =
          environment_value("AWS_REGION")
              .value_or(aws_setting("AWS_DEFAULT_REGION", profile, "region").value_or("us-east-1")),
      .authorities = aws_setting("AWS_CA_BUNDLE", profile, "ca_bundle").value_or("")};
  if (percent_encoded(settings.region) != settings.region) {
    throw Error(ErrorKind::usage,
                fmt::format("{} is not a region; see AWS_REGION", config_word(settings.region)));
  }
  if (!settings.authorities.empty() &&
      !is_regular_file(local_file_system(), settings.authorities)) {
    throw Error(ErrorKind::usage, "AWS_CA_BUNDLE names this, which is not a file",
                {.file = settings.authorities});
  }
  const auto is_on = [&profile](const char* variable, const std::string& key) {
    return equals_ignoring_case(aws_setting(variable, profile, key).value_or(""), "true");
  };
  const auto at_amazon = [&](std::string_view service) {
    return HttpUrl{
        true,
        amazon_host(service, settings.region, is_on("AWS_USE_FIPS_ENDPOINT", "use_fips_endpoint"),
                    is_on("AWS_USE_DUALSTACK_ENDPOINT", "use_dualstack_endpoint")),
        443};
  };
  const auto s3 = endpoint_of("AWS_ENDPOINT_URL_S3", profile, "s3.endpoint_url");
  settings.s3 = s3.value_or(at_amazon("s3"));
  settings.sts =
      endpoint_of("AWS_ENDPOINT_URL_STS", profile, "sts.endpoint_url").value_or(at_amazon("sts"));
  const std::string style =
      profile.contains("s3.addressing_style") ? profile.at("s3.addressing_style") : "";
  // Amazon's certificate covers one more label, so a name with a dot goes in the path.
  const bool suits_a_host =
      bucket.find_first_of("._") == std::string::npos && lower_case(bucket) == bucket;
  settings.has_bucket_in_host = style == "virtual" || (!s3 && suits_a_host && style != "path");
  if (settings.has_bucket_in_host) settings.s3.host.insert(0, bucket + '.');
  return settings;
}

}  // namespace aofkit
