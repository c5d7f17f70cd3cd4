#include <algorithm>

#include <pugixml.hpp>

#include <aofkit/archive/store/backend/aws_replies.h>
#include <aofkit/archive/store/backend/azure_replies.h>
#include <aofkit/core/format.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

Refusal azure_denial(const std::string& code, const std::string& said, std::string_view permission,
                     const AzureCredentials& credentials) {
  using Kind = AzureCredentials::Kind;
  if (code == "AuthorizationPermissionMismatch") {
    return {fmt::format("the credentials from {} have no permission for this ({})",
                        credentials.source, said),
            credentials.kind == Kind::sas
                ? fmt::format("give the SAS the permission to {}", permission)
                : "give the identity the role Storage Blob Data Contributor",
            Retry::once_with_new_credentials};
  }
  if (code == "KeyBasedAuthenticationNotPermitted") {
    return {fmt::format("the account allows no shared key ({})", said),
            "use a managed or a workload identity"};
  }
  constexpr std::array kAdvice{"check the account's name and key, and its firewall",
                               "check that the SAS is whole, has not expired and is for this "
                               "container, and the account's firewall",
                               "check the identity's tenant, and the account's firewall"};
  return {fmt::format("the store does not accept the credentials from {} ({})", credentials.source,
                      said),
          kAdvice.at(static_cast<std::size_t>(credentials.kind)), Retry::once_with_new_credentials};
}

}  // namespace

std::optional<ListingPage> parse_blob_listing(std::string_view xml) {
  pugi::xml_document document;
  if (!document.load_buffer(xml.data(), xml.size(), pugi::parse_default, pugi::encoding_utf8)) {
    return std::nullopt;
  }
  const pugi::xml_node root = document.child("EnumerationResults");
  if (!root) return std::nullopt;
  ListingPage page{.token = root.child_value("NextMarker")};
  page.is_truncated = !page.token.empty();
  for (const pugi::xml_node entry : root.child("Blobs").children()) {
    const std::string_view kind = entry.name();
    if (kind == "BlobPrefix") page.objects.push_back({entry.child_value("Name")});
    const pugi::xml_node facts = entry.child("Properties");
    // An account with a hierarchical namespace lists its folders too.
    if (kind != "Blob" || std::string_view{facts.child_value("ResourceType")} == "directory") {
      continue;
    }
    const auto size = parse_number<ByteCount>(trimmed(facts.child_value("Content-Length")));
    if (!size) return std::nullopt;
    page.objects.push_back(
        {entry.child_value("Name"), *size,
         parse_http_date(facts.child_value("Last-Modified")).value_or(Instant::max())});
  }
  return page;
}

std::string azure_code_of(const HttpReply& reply) {
  const std::string code = reply.header("x-ms-error-code");
  // The body has the same form as S3's.
  return code.empty() ? parse_fault(reply.body).code : code;
}

Refusal azure_refusal_in(const HttpReply& reply, std::string_view permission,
                         const std::string& container, const AzureCredentials& credentials,
                         Instant now) {
  const std::string code = azure_code_of(reply);
  // The message is left out, since it may quote the signature.
  const std::string said{trimmed(without_secrets(
      fmt::format("{} {}", reply.status, code.substr(0, 60)), {credentials.secret}))};
  if ((reply.status >= 500 && reply.status != 501) || reply.status == 429 || reply.status == 408 ||
      code == "Md5Mismatch") {
    return {"the store answers " + said, "try again later", Retry::yes, wait_asked_in(reply, now)};
  }
  if (code.empty()) {
    return {fmt::format("the answer is {}, and not in Azure's form", said),
            fmt::format("check {}, and any proxy or firewall on the way", kAzureEndpointSetting),
            reply.status == 404 ? Retry::yes : Retry::briefly};
  }
  if (code == "BlobArchived" || code == "BlobBeingRehydrated") {
    return {
        .cause = fmt::format("it is in the archive tier, which cannot be read at once ({})", code),
        .advice = "bring its generation's blobs back with az storage blob set-tier",
        .is_cold = true};
  }
  if (code == "ContainerNotFound") {
    return {fmt::format("there is no container {} (ContainerNotFound)", container),
            "check its name and the account, or create it; aofkit creates no container"};
  }
  if (reply.status != 401 && reply.status != 403) return {"the store answers " + said};
  const auto ahead = clock_ahead_of(reply, now);
  if (ahead && std::chrono::abs(*ahead) > std::chrono::minutes{15}) return wrong_clock(ahead);
  return azure_denial(code, said, permission, credentials);
}

}  // namespace aofkit
