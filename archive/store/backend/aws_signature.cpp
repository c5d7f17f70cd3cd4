#include <aofkit/archive/store/backend/aws_signature.h>
#include <aofkit/archive/store/crypto/digests.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

namespace aofkit {

void sign_request(HttpRequest& request, const AwsCredentials& credentials,
                  const std::string& region, std::string_view service, Instant now) {
  std::string time = format_time(second_of(now));
  std::erase_if(time, [](char letter) { return letter == '-' || letter == ':'; });
  HttpHeaders& headers = request.headers;
  headers["x-amz-date"] = time;
  if (!credentials.session_token.empty()) {
    headers["x-amz-security-token"] = credentials.session_token;
  }

  std::string lines;
  std::string names;
  for (const auto& [name, value] : headers) {
    lines += fmt::format("{}:{}\n", name, value);
    names += (names.empty() ? "" : ";") + name;
  }
  const std::string canonical =
      fmt::format("{}\n{}\n{}\n{}\n{}\n{}", request.method, request.path, request.query_text(),
                  lines, names, headers.at("x-amz-content-sha256"));
  const std::string scope =
      fmt::format("{}/{}/{}/aws4_request", time.substr(0, 8), region, service);
  std::string key = "AWS4" + credentials.secret;
  for (const std::string_view step : split(scope, '/')) key = hmac_sha256(key, step);
  const std::string signature = hmac_sha256(
      key, fmt::format("AWS4-HMAC-SHA256\n{}\n{}\n{}", time, scope, hex_of(sha256(canonical))));
  headers["authorization"] =
      fmt::format("AWS4-HMAC-SHA256 Credential={}/{}, SignedHeaders={}, Signature={}",
                  credentials.key_id, scope, names, hex_of(signature));
}

}  // namespace aofkit
