#pragma once

// What the Blob service answers, and what to do about it. None of it is trusted.

#include <aofkit/archive/store/backend/azure_credentials.h>
#include <aofkit/archive/store/backend/http_store.h>

namespace aofkit {

/// Nothing for a document that is cut short, or of another kind.
std::optional<ListingPage> parse_blob_listing(std::string_view xml);

/// Empty unless the service itself has refused.
std::string azure_code_of(const HttpReply& reply);

Refusal azure_refusal_in(const HttpReply& reply, std::string_view permission,
                         const std::string& container, const AzureCredentials& credentials,
                         Instant now);

}  // namespace aofkit
