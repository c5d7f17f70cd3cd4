#include <sstream>

#include <pugixml.hpp>

#include <aofkit/aofdir/io/files.h>
#include <aofkit/archive/store/backend/aws_replies.h>
#include <aofkit/core/json.h>
#include <aofkit/core/quantities.h>
#include <aofkit/core/text.h>

namespace aofkit {
namespace {

/// The root, if it has that name. pugixml expands no entity but the predefined ones.
pugi::xml_node root_of(pugi::xml_document& document, std::string_view xml, const char* name) {
  return document.load_buffer(xml.data(), xml.size(), pugi::parse_default, pugi::encoding_utf8)
             ? document.child(name)
             : pugi::xml_node{};
}

std::optional<Instant> parse_iso_time(const std::string& text) {
  std::optional<Instant> time;
  if (contains(text, "T")) try_quietly([&] { time = parse_time(text, Instant{}); });
  return time;
}

AwsFault fault_in(pugi::xml_node error) {
  return {error.child_value("Code"), error.child_value("Message"), error.child_value("Region"),
          error.child_value("Key")};
}

std::optional<AwsCredentials> if_whole(AwsCredentials credentials) {
  return credentials.key_id.empty() || credentials.secret.empty()
             ? std::nullopt
             : std::optional{std::move(credentials)};
}

}  // namespace

std::optional<ListingPage> parse_listing(std::string_view xml) {
  pugi::xml_document document;
  const pugi::xml_node root = root_of(document, xml, "ListBucketResult");
  if (!root) return std::nullopt;
  ListingPage page{
      .is_truncated = equals_ignoring_case(trimmed(root.child_value("IsTruncated")), "true"),
      .token = root.child_value("NextContinuationToken")};
  for (const pugi::xml_node entry : root.children("Contents")) {
    const auto size = parse_number<ByteCount>(trimmed(entry.child_value("Size")));
    if (!size) return std::nullopt;
    // One of unknown age counts as new, and so is not taken for a leftover.
    page.objects.push_back(
        {entry.child_value("Key"), *size,
         parse_iso_time(entry.child_value("LastModified")).value_or(Instant::max())});
  }
  for (const pugi::xml_node folder : root.children("CommonPrefixes")) {
    page.objects.push_back({folder.child_value("Prefix")});
  }
  return page;
}

std::optional<std::vector<AwsFault>> parse_failed_deletes(std::string_view xml) {
  pugi::xml_document document;
  const pugi::xml_node root = root_of(document, xml, "DeleteResult");
  if (!root) return std::nullopt;
  std::vector<AwsFault> faults;
  for (const pugi::xml_node error : root.children("Error")) faults.push_back(fault_in(error));
  return faults;
}

std::optional<AwsCredentials> parse_assumed_role(std::string_view xml, const std::string& action) {
  pugi::xml_document document;
  const pugi::xml_node given = root_of(document, xml, (action + "Response").c_str())
                                   .child((action + "Result").c_str())
                                   .child("Credentials");
  const auto text = [given](const char* name) {
    return std::string{trimmed(given.child_value(name))};
  };
  return if_whole({text("AccessKeyId"), text("SecretAccessKey"), text("SessionToken"),
                   parse_iso_time(text("Expiration"))});
}

std::optional<AwsCredentials> parse_json_credentials(std::string_view json) {
  const auto object = nlohmann::json::parse(json, nullptr, false);
  const auto text = [&object](const char* name) {
    return object.contains(name) && object[name].is_string() ? object[name].get<std::string>() : "";
  };
  return if_whole({text("AccessKeyId"), text("SecretAccessKey"),
                   text("Token").empty() ? text("SessionToken") : text("Token"),
                   parse_iso_time(text("Expiration"))});
}

AwsFault parse_fault(std::string_view xml) {
  pugi::xml_document document;
  const pugi::xml_node of_sts = root_of(document, xml, "ErrorResponse");
  return fault_in(of_sts.empty() ? root_of(document, xml, "Error") : of_sts.child("Error"));
}

std::string delete_request_for(std::span<const std::string> keys) {
  pugi::xml_document document;
  pugi::xml_node root = document.append_child("Delete");
  root.append_attribute("xmlns") = "http://s3.amazonaws.com/doc/2006-03-01/";
  for (const std::string& key : keys) {
    root.append_child("Object").append_child("Key").text() = key.c_str();
  }
  std::ostringstream xml;
  document.save(xml, "", pugi::format_raw);
  return xml.str();
}

}  // namespace aofkit
